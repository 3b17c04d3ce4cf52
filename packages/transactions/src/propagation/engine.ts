import { type HandlerInfo, markRefusal } from '../../../common/src/index.js';
import { Deadlines } from '../connection/deadlines.js';
import type { Lease } from '../connection/lease.js';
import type { TransactionDriver } from '../driver.interface.js';
import { Overload } from '../connection/overload.js';
import { logWarning } from '../log.js';
import type { LocalSettings } from '../server-connection.interface.js';
import { ConnectionLostError, InvalidTransactionOptionsError, NoTenantError } from '../transaction.errors.js';
import { checkIsolation } from '../transaction/isolation.js';
import { DEFAULT_POLICY, type Policy } from '../transaction/policy.js';
import type { Source, SourceOptions, Tenancy } from '../transaction/source.js';
import { ADOPT, adopt } from './blocks/adopt.js';
import { EngineView } from './engine-view.js';
import { currentContext, type TransactionContext, contextOf } from './context.js';
import { RequestView } from './request-view.js';
import { checkedSettings, isTenant } from './tenants.js';

/** All that an engine is made from. */
export interface EngineOptions extends SourceOptions {
  /** Whether nothing may run without the `Tenancy` of an execution. */
  needsTenancy?: boolean;
  /** Which handlers get a transaction without declaring one. All do if it is absent. */
  coversHandler?: (handler: HandlerInfo) => boolean;
  onBegin?: (engine: Engine, tenant: unknown) => unknown;
}

type DriverWrapper = (driver: TransactionDriver) => TransactionDriver;

/** Some names hold a statement, so there could be any number of them. */
const MOST_WARNINGS = 1000;

/** The transactions of one data source in one application. As a view, it follows the async context. */
export class Engine extends EngineView<Engine> implements Source {
  readonly engine: Engine = this;
  readonly policy: Policy;
  readonly deadlines: Deadlines;
  readonly idleDeadlines: Deadlines | undefined;
  readonly leases = new Set<Lease>();
  readonly commits = new Set<Lease>();
  readonly runningHooks = new Set<Promise<void>>();
  readonly overload = new Overload();
  readonly onBegin: Source['onBegin'];
  readonly hasSetUp: boolean;
  isFixture: (() => boolean) | undefined;
  readonly #outermost: TransactionContext;
  readonly #warned = new Set<string>();
  #wrap: DriverWrapper | undefined;

  constructor(
    readonly dataSource: string,
    readonly options: EngineOptions,
  ) {
    super();
    const { acquireTimeout = 10_000, idleWarning = 1000, onBegin } = options;
    this.policy = options.policy ?? DEFAULT_POLICY;
    this.deadlines = new Deadlines(acquireTimeout);
    this.idleDeadlines = idleWarning === false ? undefined : new Deadlines(idleWarning);
    this.onBegin = onBegin && ((tenant) => onBegin(this, tenant));
    this.#outermost = contextOf({ engine: this });
    this.hasSetUp = Boolean(onBegin ?? options.localSettings ?? options.tenant);
    checkIsolation(dataSource, options.driver, options.isolation);
    checkTenantOptions(options);
  }

  get context(): TransactionContext {
    return currentContext(this) ?? this.#outermost;
  }

  get isWrapped(): boolean {
    return this.#wrap !== undefined;
  }

  /** A view for what was handed to `request`. */
  forRequest(request: object): EngineView<Engine> {
    return new RequestView(this, request);
  }

  wrapDriver(wrap: DriverWrapper): () => void {
    const previous = this.#wrap;
    const wrapped = new Map<TransactionDriver, TransactionDriver>();
    this.#wrap = (driver) => {
      if (!wrapped.has(driver)) wrapped.set(driver, wrap(previous?.(driver) ?? driver));
      return wrapped.get(driver) as TransactionDriver;
    };
    return () => void (this.#wrap = previous);
  }

  /** Runs a block in the transaction behind `handle`, if that is one of this data source. */
  adopt<T>(handle: unknown, work: () => T): Promise<Awaited<T>> | undefined {
    const { context } = this;
    const driver = context.tenancy?.driver ?? this.options.driver;
    const foreign = driver?.adopt?.(handle);
    if (!driver || !foreign) return undefined;
    const isCurrent =
      foreign === 'current' || foreign.identity === context.scope?.transaction.attempt.adopted?.identity;
    return isCurrent ? this.run({}, ADOPT, work) : adopt(contextOf(context), driver, foreign, work);
  }

  driverFor(tenancy: Tenancy | undefined): TransactionDriver {
    const driver = tenancy?.driver ?? this.options.driver;
    if (!driver || (!tenancy && this.options.needsTenancy)) throw new NoTenantError(this.dataSource);
    return this.#wrap ? this.#wrap(driver) : driver;
  }

  runsOnBegin(tenancy: Tenancy | undefined): boolean {
    return this.onBegin !== undefined && !tenancy?.isExempt;
  }

  settingsFor(tenancy: Tenancy | undefined): LocalSettings | undefined {
    const { localSettings, tenant: asksRequest } = this.options;
    if (!localSettings || tenancy?.isExempt) return undefined;
    const tenant = tenancy?.tenant;
    if (tenancy && !isTenant(tenant)) throw new NoTenantError(this.dataSource, { asksRequest: Boolean(asksRequest) });
    return checkedSettings(localSettings(tenant));
  }

  warnOnce(key: string, message: string): void {
    if (this.#warned.has(key) || this.#warned.size >= MOST_WARNINGS) return;
    this.#warned.add(key);
    logWarning(message);
  }

  /** Discards the connections that are still out, which rolls their transactions back and lets the pool close. */
  shutDown(): void {
    const cause = new Error('The application is shutting down.');
    for (const lease of this.leases) {
      const error = new ConnectionLostError(this.dataSource, cause);
      markRefusal(error);
      lease.abandon(error);
    }
  }
}

function checkTenantOptions({ tenant, needsTenancy, localSettings, driver }: EngineOptions): void {
  const refuse = (problem: string): never => {
    throw new InvalidTransactionOptionsError('TransactionalModule', problem);
  };
  if (tenant && needsTenancy) refuse('tenant takes the place of tenantFrom and dataSourceFrom. Keep one of them');
  if (localSettings && driver && (driver.dialect ?? 'postgres') !== 'postgres') {
    refuse('localSettings needs PostgreSQL. On another database, set the tenant in onBegin');
  }
}
