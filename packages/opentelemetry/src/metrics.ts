import type { Counter, Histogram, Meter } from '@opentelemetry/api';
import type { Engine } from '../../transactions/src/extension.js';
import type { TransactionMessage } from '../../transactions/src/index.js';
import { poolAttributes, TRANSACTION, transactionAttributes } from './attributes.js';

/** What the conventions advise for `db.client.operation.duration`. The SDK's default is meant for milliseconds. */
const BUCKETS = [0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10];

/** The instruments of one application. */
export class Metrics {
  readonly #duration: Histogram;
  readonly #useTime: Histogram;
  readonly #waitTime: Histogram;
  readonly #outcomes: Counter;
  readonly #retries: Counter;

  constructor(meter: Meter) {
    const seconds = (name: string, description: string): Histogram =>
      meter.createHistogram(name, { description, unit: 's', advice: { explicitBucketBoundaries: BUCKETS } });
    this.#duration = seconds(`${TRANSACTION}.duration`, 'The time from the start of a transaction to its end.');
    this.#useTime = seconds('db.client.connection.use_time', 'The time for which a transaction held its connection.');
    this.#waitTime = seconds('db.client.connection.wait_time', 'The time for which a transaction waited for one.');
    this.#outcomes = meter.createCounter(`${TRANSACTION}.outcomes`, {
      description: 'The transactions that have ended.',
      unit: '{transaction}',
    });
    this.#retries = meter.createCounter(`${TRANSACTION}.retries`, {
      description: 'The transactions that were run again after a conflict.',
      unit: '{retry}',
    });
  }

  ended(message: TransactionMessage, engine: Engine): void {
    const { begun, duration = 0, held = 0, wait = 0 } = message;
    // One that gave up waiting has not begun, and its wait is the one that matters most.
    if (begun || wait > 0) this.#waitTime.record(wait / 1000, poolAttributes(engine));
    if (!begun) return;
    const attributes = transactionAttributes(message, engine);
    this.#useTime.record(held / 1000, poolAttributes(engine));
    this.#duration.record(duration / 1000, attributes);
    this.#outcomes.add(1, attributes);
  }

  retried(message: TransactionMessage, engine: Engine): void {
    this.#retries.add(1, transactionAttributes(message, engine));
  }
}
