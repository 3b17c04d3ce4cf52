import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Inject } from '@nestjs/common';
import { RequestContext } from 'nest-execution/context';
import { ClsService, InjectableProxy } from 'nestjs-cls';

@InjectableProxy({ strict: true })
export class Visitor {
  constructor(cls: ClsService) {
    this.name = cls.get('user');
  }
}

@Controller('cls')
export class ClsController {
  constructor(
    @Inject('UNIT') private readonly unit,
    private readonly cls: ClsService,
    private readonly visitor: Visitor,
  ) {}

  @Get()
  async read() {
    await sleep(10);
    return {
      inProvider: this.unit.user,
      inHandler: this.cls.get('user'),
      inProxy: this.visitor.name,
      sharesUnit: this.cls.get('unit') === this.unit,
      requestId: RequestContext.id,
    };
  }
}
