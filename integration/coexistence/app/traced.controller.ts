import { ConflictException, Controller, Get, Inject, Param } from '@nestjs/common';
import { tracer } from './tracing.js';

@Controller('traced')
export class TracedController {
  constructor(@Inject('UNIT') private readonly unit) {}

  @Get('failing')
  failing() {
    throw new ConflictException('Taken.');
  }

  @Get(':name')
  async greet(@Param('name') name) {
    await null;
    tracer.startSpan('query').end();
    return { name, unit: this.unit.id };
  }
}
