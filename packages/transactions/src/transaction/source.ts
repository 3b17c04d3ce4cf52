import type { Deadlines } from '../connection/deadlines.js';
import type { Lease, LeaseSource, Pin, Suspended } from '../connection/lease.js';
import type { TransactionDriver, TransactionEngine } from '../driver.interface.js';
import type { DataSourceSettings, ErrorClass, TransactionOutcome } from '../options/transaction-options.interface.js';
import type { LocalSettings, ServerBeginOptions } from '../server-connection.interface.js';
import type { TransactionModes } from '../sql/statement.js';
import type { Policy } from './policy.js';

/** What an execution has resolved about its tenant. */
export interface Tenancy {
  readonly driver?: TransactionDriver;
  readonly tenant?: unknown;
  /** Set by `withoutTenant`: no tenant is needed, and nothing is set up for one. */
  readonly isExempt?: boolean;
  /** Whether it comes from `asTenant` or `withoutTenant`. */
  readonly isChosen?: boolean;
  /** Fixes `tenant`, where it could still change. Gives `false` if the request now names another. */
  keep?(): boolean;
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
  /** The hooks that are running, one promise for each transaction. */
  readonly runningHooks: Set<Promise<void>>;
  /** Whether each statement needs `onBegin` or `localSettings` ahead of it, or a tenant. */
  readonly hasSetUp: boolean;
  /** Set by the test helpers: whether the running code is a test's own, which may write its fixtures anywhere. */
  readonly isFixture: (() => boolean) | undefined;
  runsOnBegin(tenancy: Tenancy | undefined): boolean;
  settingsFor(tenancy: Tenancy | undefined): LocalSettings | undefined;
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
  /** The connection of a borrowed client, which takes the place of the pool. */
  readonly pin: Pin | undefined;
}

/** A transaction whose late work another one is. */
export interface Predecessor {
  readonly name: string;
  readonly outcome: TransactionOutcome | undefined;
  ended(): Promise<void> | undefined;
}

/** What an application's own transaction asks for. */
export type OwnModes = Readonly<TransactionModes>;

/** All that sets one attempt at a transaction apart. */
export interface Attempt {
  readonly name: string;
  readonly options: ServerBeginOptions;
  readonly number?: number;
  readonly replica?: boolean;
  readonly commitOn?: readonly ErrorClass[];
  /** The transaction that must commit before this one begins. */
  readonly follows?: Predecessor;
  /** Whether the driver's listener is kept from hearing of it, as it is that listener's own work. */
  readonly isSilent?: boolean;
  readonly hookTimeout?: number;
  /** Whether it is that of a hook, and so counts as a transaction only from its first statement. */
  readonly isAftermath?: boolean;
  /** Whether it was asked to commit whatever becomes of its caller. */
  readonly isIndependent?: boolean;
  /** Whether it is an application's own transaction, with none around it. */
  readonly isOwn?: boolean;
  /** For a transaction that was begun elsewhere. */
  readonly adopted?: { readonly identity: object; readonly lease: Lease; readonly isWatched: boolean };
}
