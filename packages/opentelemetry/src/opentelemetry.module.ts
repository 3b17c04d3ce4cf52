import { type DynamicModule, Module } from '@nestjs/common';
import { Shared } from '../../common/src/index.js';
import {
  BOOLEAN,
  checkOptions,
  EngineRegistry,
  FUNCTION,
  type Rules,
  TransactionsCoreModule,
} from '../../transactions/src/extension.js';
import type { OpenTelemetryOptions } from './opentelemetry-options.interface.js';
import { TransactionTelemetry } from './transaction-telemetry.js';

const RULES: Rules = {
  tracerProvider: { expected: 'a TracerProvider', accepts: (value) => FUNCTION.accepts(Object(value).getTracer) },
  meterProvider: { expected: 'a MeterProvider', accepts: (value) => FUNCTION.accepts(Object(value).getMeter) },
  recordExceptions: BOOLEAN,
  spanAttributes: FUNCTION,
};

/** Reports the transactions of an application to OpenTelemetry, as spans and metrics. */
@Shared('opentelemetry.OpenTelemetryModule')
@Module({})
export class OpenTelemetryModule {
  /** Import it once, in the root module. It covers every data source. */
  static forRoot(options: OpenTelemetryOptions = {}): DynamicModule {
    checkOptions('OpenTelemetryModule', options, RULES);
    const useFactory = (registry: EngineRegistry): TransactionTelemetry => new TransactionTelemetry(registry, options);
    return {
      module: OpenTelemetryModule,
      imports: [TransactionsCoreModule],
      providers: [{ provide: TransactionTelemetry, inject: [EngineRegistry], useFactory }],
    };
  }
}
