import { checkTransactionOptions } from '../../options/check-options.js';
import type { IsolationLevel, TransactionOptions } from '../../options/transaction-options.interface.js';
import type { BlockOptions } from '../context.js';

/** What a library's transaction method, or a BEGIN that is sent by hand, asks for. */
export interface OwnTransactionOptions {
  /** In any case, with or without a space between its words. */
  readonly isolation?: string;
  readonly readOnly?: boolean;
  readonly deferrable?: boolean;
  readonly consistentSnapshot?: boolean;
  /** Whether the work cannot be run again, so that no retry applies. */
  readonly once?: boolean;
  /** Whether the work is called only when it has its turn, for a library that times it. */
  readonly eager?: boolean;
  /** What the server would do, for a transaction that is begun by hand. */
  readonly onStatementError?: TransactionOptions['onStatementError'];
}

/** The options of the block that stands for an application's own transaction. */
export function blockOptionsOf(given: OwnTransactionOptions, name: string): BlockOptions {
  const { isolation: level, readOnly, deferrable, consistentSnapshot, once, onStatementError } = given;
  const spelled = typeof level === 'string' ? level.replace(/(?<=[a-z])(?=[A-Z])/, ' ').toUpperCase() : level;
  const isolation = (spelled ?? undefined) as IsolationLevel | undefined;
  const options = {
    propagation: 'NESTED',
    isolation,
    readOnly,
    retry: once ? { attempts: 1 } : undefined,
    commitOn: [],
    onStatementError,
  } as const;
  checkTransactionOptions(name, options);
  return { ...options, own: { isolation, readOnly, deferrable, consistentSnapshot } };
}
