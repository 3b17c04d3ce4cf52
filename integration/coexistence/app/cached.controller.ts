import { CacheInterceptor, CacheKey } from '@nestjs/cache-manager';
import { Controller, Get, Inject, Query, UseInterceptors } from '@nestjs/common';

@Controller('cached')
@UseInterceptors(CacheInterceptor)
export class CachedController {
  constructor(@Inject('UNIT') private readonly unit) {}

  @Get()
  byUrl() {
    return { madeBy: this.unit.id };
  }

  @Get('keyed')
  @CacheKey('one-key')
  byKey(@Query('spoil') spoil) {
    this.unit.spoiled = spoil !== undefined;
    return { madeBy: this.unit.id };
  }
}
