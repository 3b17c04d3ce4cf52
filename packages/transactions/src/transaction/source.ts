import type { Deadlines } from '../connection/deadlines.js';
import type { Holder, Lender } from '../connection/lease.js';
import type { TransactionDriver, TransactionEngine } from '../driver.interface.js';
import type { DataSourceSettings } from '../options/transaction-options.interface.js';

/** What an execution has resolved about its tenant. */
export interface Tenancy {
  readonly driver?: TransactionDriver;
  readonly tenant?: unknown;
}

/** One data source of one application, as its transactions see it. */
export interface Source extends TransactionEngine, Lender {
  readonly options: DataSourceSettings & { readonly driver?: TransactionDriver };
  readonly onBegin: ((tenant: unknown) => unknown) | undefined;
  /** Times idle connections, unless that is turned off. */
  readonly idleDeadlines: Deadlines | undefined;
  driverFor(tenancy: Tenancy | undefined): TransactionDriver;
  /** Logs `message`, unless something has been logged under `key`. */
  warnOnce(key: string, message: string): void;
}

/** Where a transaction, or a statement outside any, gets its connection. */
export interface Surroundings {
  readonly engine: Source;
  readonly tenancy: Tenancy | undefined;
  /** The transactions that wait for this code. */
  readonly suspended: readonly Holder[];
}
