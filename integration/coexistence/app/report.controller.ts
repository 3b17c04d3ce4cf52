import { Controller, Get, Param } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { describePlans } from 'nest-execution';
import { exporter } from './tracing.js';
import { journal } from './unit.js';

/** Shows the spec what has happened in this process. */
@Controller('report')
export class ReportController {
  constructor(private readonly moduleRef: ModuleRef) {}

  @Get('plans')
  plans() {
    return describePlans(this.moduleRef).map((plan) => plan.handler);
  }

  @Get('journal/:request')
  journal(@Param('request') request) {
    return journal[request] ?? [];
  }

  /** The finished spans of a request's trace, innermost first. */
  @Get('spans/:request')
  spans(@Param('request') request) {
    const all = exporter.getFinishedSpans();
    const { traceId } = all.find((span) => span.attributes.request === request).spanContext();
    return all
      .filter((span) => span.spanContext().traceId === traceId)
      .map(({ name, parentSpanContext, attributes, status }) => ({
        name,
        parent: all.find((span) => span.spanContext().spanId === parentSpanContext?.spanId)?.name ?? null,
        route: attributes['http.route'],
        error: status.message,
      }));
  }
}
