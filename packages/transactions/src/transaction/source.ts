import type { Deadlines } from '../connection/deadlines.js';
import type { Holder, Lender } from '../connection/lease.js';
import type { TransactionDriver, TransactionEngine } from '../driver.interface.js';
import type { DataSourceSettings } from '../options/transaction-options.interface.js';
import type { Policy } from './policy.js';

/** What an execution has resolved about its tenant. */
export interface Tenancy {
  readonly driver?: TransactionDriver;
  readonly tenant?: unknown;
}

/** The settings of a data source, and what its driver's module adds. */
export interface SourceOptions extends DataSourceSettings {
  /** Absent where each tenant has its own. */
  driver?: TransactionDriver;
  policy?: Policy;
}

/** One data source of one application, as its transactions see it. */
export interface Source extends TransactionEngine, Lender {
  readonly options: SourceOptions;
  readonly policy: Policy;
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
