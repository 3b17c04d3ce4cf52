import { type Context, context, SpanKind, SpanStatusCode, type Tracer } from '@opentelemetry/api';
import type { Engine } from '../../transactions/src/extension.js';
import type { TransactionMessage } from '../../transactions/src/index.js';
import { nameOf, TRANSACTION, transactionAttributes } from './attributes.js';
import type { OpenTelemetryOptions } from './opentelemetry-options.interface.js';

interface Start {
  readonly parent: Context;
  readonly time: number;
}

/** Makes each span when its transaction ends, since only then is it known whether the transaction ever began. */
export class Spans {
  readonly #starts = new WeakMap<TransactionMessage, Start>();

  constructor(
    private readonly tracer: Tracer,
    private readonly options: OpenTelemetryOptions,
  ) {}

  started(message: TransactionMessage): void {
    this.#starts.set(message, { parent: context.active(), time: performance.now() });
  }

  ended(message: TransactionMessage, engine: Engine): void {
    const start = this.#starts.get(message);
    if (!start || !message.begun) return;
    const { attempt, isolation, readOnly, outcome, error, wait = 0, held = 0 } = message;
    const attributes = {
      ...transactionAttributes(message, engine),
      [`${TRANSACTION}.attempt`]: attempt,
      [`${TRANSACTION}.isolation`]: isolation,
      [`${TRANSACTION}.read_only`]: readOnly,
      [`${TRANSACTION}.wait_time`]: wait / 1000,
      [`${TRANSACTION}.use_time`]: held / 1000,
    };
    const options = { kind: SpanKind.INTERNAL, startTime: start.time, attributes };
    const span = this.tracer.startSpan(`transaction ${nameOf(message)}`, options, start.parent);
    try {
      if (outcome !== 'committed') {
        span.setStatus({ code: SpanStatusCode.ERROR });
        if (this.options.recordExceptions) span.recordException(error as Error);
      }
      span.setAttributes(this.options.spanAttributes?.(message) ?? {});
    } finally {
      span.end(performance.now());
    }
  }
}
