import { checkTransactionOptions } from '../options/check-options.js';
import type { TransactionOptions } from '../options/transaction-options.interface.js';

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
}

export function blockOptionsOf(
  { isolation: level, readOnly, once }: OwnTransactionOptions,
  name: string,
): TransactionOptions {
  const isolation = typeof level === 'string' ? level.replace(/(?<=[a-z])(?=[A-Z])/, ' ').toUpperCase() : level;
  const retry = once ? { attempts: 1 } : undefined;
  const options = { propagation: 'NESTED', isolation: isolation ?? undefined, readOnly, retry, commitOn: [] };
  checkTransactionOptions(name, options);
  return options;
}
