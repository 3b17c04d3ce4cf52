import type { Attributes, MeterProvider, TracerProvider } from '@opentelemetry/api';
import type { TransactionMessage } from '../../transactions/src/index.js';

/** The options of `OpenTelemetryModule`. */
export interface OpenTelemetryOptions {
  /** The global one by default. */
  tracerProvider?: TracerProvider;
  /** The global one by default. It has to be registered before the application is created. */
  meterProvider?: MeterProvider;
  /** Adds each error's message and stack to its span. It is off by default, as a database's message can hold values. */
  recordExceptions?: boolean;
  /** Gives more attributes for a span, such as its tenant. It is called as the transaction ends. */
  spanAttributes?: (transaction: TransactionMessage) => Attributes | undefined;
}
