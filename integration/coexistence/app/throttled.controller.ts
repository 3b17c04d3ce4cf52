import { Controller, Get, Inject, UseGuards } from '@nestjs/common';
import { SkipThrottle, Throttle, ThrottlerGuard } from '@nestjs/throttler';

@Controller('throttled')
@UseGuards(ThrottlerGuard)
export class ThrottledController {
  constructor(@Inject('UNIT') private readonly unit) {}

  @Get()
  byDefault() {}

  @Get('twice')
  @Throttle({ default: { limit: 2 } })
  twice() {}

  @Get('free')
  @SkipThrottle()
  free() {}
}
