import { channel } from 'node:diagnostics_channel';
import type { TransactionEngine } from '../driver.interface.js';
import type { IsolationLevel, TransactionOutcome } from '../options/transaction-options.interface.js';

/** What the `nest-execution:transaction:*` channels publish. One transaction has one such object, which fills up. */
export interface TransactionMessage {
  /** Tells applications apart, and has the name of the data source. */
  readonly engine: TransactionEngine;
  /** The handler or method that began it. */
  readonly name: string;
  /** 1 for the first run. */
  readonly attempt: number;
  readonly isolation: IsolationLevel | undefined;
  readonly readOnly: boolean;
  /** Whether it has reached the database. */
  begun: boolean;
  outcome?: TransactionOutcome;
  error?: unknown;
  /** At its end: the milliseconds from its start, without its hooks. */
  duration?: number;
  /** At its end: the milliseconds that it has waited for connections, its early reads included. */
  wait?: number;
  /** At its end: the milliseconds for which it has held connections. */
  held?: number;
}

/** What `nest-execution:transaction:hook` publishes after each hook. */
export interface TransactionHookMessage {
  readonly transaction: TransactionMessage;
  readonly kind: 'commit' | 'rollback' | 'complete';
  /** What the hook threw. */
  readonly error?: unknown;
}

export const channels = {
  start: channel('nest-execution:transaction:start'),
  begin: channel('nest-execution:transaction:begin'),
  end: channel('nest-execution:transaction:end'),
  retry: channel('nest-execution:transaction:retry'),
  hook: channel('nest-execution:transaction:hook'),
};
