import type { Deadlines } from '../connection/deadlines.js';
import type { Lease, LeaseSource, Suspended } from '../connection/lease.js';
import type { BeginOptions, TransactionDriver, TransactionEngine } from '../driver.interface.js';
import type { DataSourceSettings, ErrorClass, TransactionOutcome } from '../options/transaction-options.interface.js';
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
export interface Source extends TransactionEngine, LeaseSource {
  readonly options: SourceOptions;
  readonly policy: Policy;
  readonly onBegin: ((tenant: unknown) => unknown) | undefined;
  /** Times idle connections, unless that is turned off. */
  readonly idleDeadlines: Deadlines | undefined;
  /** The leases on which a COMMIT is on its way. */
  readonly commits: Set<Lease>;
  driverFor(tenancy: Tenancy | undefined): TransactionDriver;
  /** Logs `message`, unless something has been logged under `key`. */
  warnOnce(key: string, message: string): void;
}

/** Where a transaction, or a statement outside any, gets its connection. */
export interface Surroundings {
  readonly engine: Source;
  readonly tenancy: Tenancy | undefined;
  /** The transactions that wait for this code. */
  readonly suspended: readonly Suspended[];
}

/** A transaction whose late work another one is. */
export interface Predecessor {
  readonly name: string;
  readonly outcome: TransactionOutcome | undefined;
  ended(): Promise<void> | undefined;
}

/** All that sets one attempt at a transaction apart. */
export interface Attempt {
  readonly name: string;
  readonly options: BeginOptions;
  readonly number?: number;
  readonly replica?: boolean;
  readonly commitOn?: readonly ErrorClass[];
  /** The transaction that must commit before this one begins. */
  readonly follows?: Predecessor;
  /** Whether the driver's listener is kept from hearing of it, as it is that listener's own work. */
  readonly isSilent?: boolean;
  /** For a transaction that was begun elsewhere. */
  readonly adopted?: { readonly identity: object; readonly lease: Lease; readonly isWatched: boolean };
}
