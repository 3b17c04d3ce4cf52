import { AsyncResource } from 'node:async_hooks';
import { inspect } from 'node:util';
import { Inject, Injectable } from '@nestjs/common';
import { callEagerly, FOR_REQUEST, InvalidUsageError, Shared } from '../../../common/src/index.js';
import type { EngineView } from '../propagation/engine-view.js';
import { destinationOf } from '../propagation/blocks/late-work.js';
import { onFreshStack } from '../propagation/blocks/block.js';
import { detach } from '../propagation/context.js';
import { takeLock } from '../propagation/statements/locks.js';
import { isTenant, runFor } from '../propagation/tenants.js';
import type { Tenancy } from '../transaction/source.js';
import type { Hook } from '../transaction/observers.js';
import { checkOptions, checkTransactionOptions, LOCK_RULES } from '../options/check-options.js';
import {
  DEFAULT_DATA_SOURCE,
  type LockOptions,
  type TransactionOptions,
  type TransactionOutcome,
} from '../options/transaction-options.interface.js';
import { NoTransactionError, TransactionEndedError } from '../transaction.errors.js';
import { EngineRegistry } from './engine.registry.js';

const RUN = 'Transactions.run()';
const LOCK = 'Transactions.lock()';

/** Runs functions in transactions, and registers hooks on the current one. Injectable in any module and scope. */
@Shared('transactions.Transactions')
@Injectable()
export class Transactions {
  constructor(@Inject(EngineRegistry) private readonly registry: EngineRegistry) {}

  /** Set on the copy that a request-scoped class gets. */
  private readonly request?: object;

  /** @internal */
  [FOR_REQUEST](request: object): Transactions {
    return Object.create(this, { request: { value: request } });
  }

  /** Runs `work` as `@Transactional()` runs a method. */
  run<T>(work: () => T): Promise<Awaited<T>>;
  /** Runs `work` as `@Transactional(options)` runs a method. */
  run<T>(options: TransactionOptions, work: () => T): Promise<Awaited<T>>;
  async run<T>(first: TransactionOptions | (() => T), second?: () => T): Promise<Awaited<T>> {
    const [options, work] = typeof first === 'function' && second === undefined ? [{}, first] : [first, second];
    checkTransactionOptions(RUN, options);
    checkFunction(RUN, work);
    const { dataSource = DEFAULT_DATA_SOURCE } = options;
    const view = this.viewOf(dataSource, RUN);
    return await view.run(options, RUN, onFreshStack(view.context, work));
  }

  /**
   * Waits until no other transaction, in any process, holds the lock named `key`, and holds it until the current
   * transaction ends. If the wait is too long, it throws a `LockTimeoutError`.
   */
  async lock(key: string | number | bigint, options: LockOptions = {}): Promise<void> {
    checkOptions(LOCK, options, LOCK_RULES);
    if (!['string', 'bigint'].includes(typeof key) && !Number.isFinite(key)) {
      throw new InvalidUsageError(
        `${LOCK} needs a string or a number as its key, and got ${inspect(key, { depth: -1 })}.`,
      );
    }
    const { context } = this.viewOf(options.dataSource ?? DEFAULT_DATA_SOURCE, LOCK);
    await takeLock(context, key, options.timeout ?? context.engine.deadlines.limit);
  }

  /** Runs `work` for `tenant`, in a transaction of its own unless the current one is already that tenant's. */
  async asTenant<T>(tenant: unknown, work: () => T): Promise<Awaited<T>> {
    if (!isTenant(tenant)) {
      throw new InvalidUsageError(
        `Transactions.asTenant() needs a tenant, and got ${inspect(tenant)}.\nFor work that has none, use withoutTenant().`,
      );
    }
    return await this.runFor('Transactions.asTenant()', { tenant }, work);
  }

  /** Runs `work` with no tenant, and so without `localSettings` and `onBegin`, in a transaction of its own. */
  async withoutTenant<T>(work: () => T): Promise<Awaited<T>> {
    return await this.runFor('Transactions.withoutTenant()', { isExempt: true }, work);
  }

  /** Whether statements go to a transaction that has not ended. */
  isActive(dataSource: string = DEFAULT_DATA_SOURCE): boolean {
    const { scope, block } = this.viewOf(dataSource, 'Transactions.isActive()').context;
    return (block?.sequel?.context.scope ?? scope)?.hasEnded === false;
  }

  /** Runs `hook` after the current transaction has committed. */
  onCommit(hook: () => unknown, dataSource?: string): void {
    this.addHook('Transactions.onCommit()', 'commit', hook, () => hook(), dataSource);
  }

  /** Runs `hook` after the current transaction has ended, if the work around this call was rolled back. */
  onRollback(hook: (error: unknown) => unknown, dataSource?: string): void {
    this.addHook('Transactions.onRollback()', 'rollback', hook, (_, error) => hook(error), dataSource);
  }

  /** Runs `hook` after the current transaction has ended in any way. */
  onComplete(hook: (outcome: TransactionOutcome, error: unknown) => unknown, dataSource?: string): void {
    this.addHook('Transactions.onComplete()', 'complete', hook, hook, dataSource);
  }

  /** Calls `work` outside every transaction, so that it can outlive them. It needs one of its own in order to write. */
  detach<T>(work: () => T): T {
    checkFunction('Transactions.detach()', work);
    return this.atHome(() => detach(work));
  }

  /** Ties `task` to the caller's transactions and tenant, for a shared queue or pool that calls it from elsewhere. */
  bind<This, Args extends unknown[], T>(task: (this: This, ...args: Args) => T): (this: This, ...args: Args) => T {
    checkFunction('Transactions.bind()', task);
    const context = this.atHome(() => new AsyncResource('Transactions.bind'));
    return function (...args) {
      return context.runInAsyncScope(callEagerly<T>, undefined, () => task.apply(this, args));
    };
  }

  /** Runs `work` in a transaction begun elsewhere: that of a TypeORM `EntityManager` or of a `pg` client. */
  async adopt<T>(handle: object, work: () => T): Promise<Awaited<T>> {
    checkFunction('Transactions.adopt()', work);
    for (const engine of this.registry.engines.values()) {
      const running = this.atHome(() => engine.adopt(handle, work));
      if (running) return await running;
    }
    throw new InvalidUsageError(
      'Transactions.adopt() was given something that belongs to no data source of this application.\n' +
        'Pass the EntityManager or the client of an open transaction, and import TransactionalModule for its data source.',
    );
  }

  private addHook(
    method: string,
    kind: Hook['kind'],
    given: unknown,
    run: Hook['run'],
    dataSource: string = DEFAULT_DATA_SOURCE,
  ): void {
    checkFunction(method, given);
    const { context } = this.viewOf(dataSource, method);
    if (!context.scope) throw new NoTransactionError(method, dataSource, context.engine.options);
    const { scope } = context.scope.hasEnded ? destinationOf(context, method, false).context : context;
    if (!scope) throw new TransactionEndedError(context.scope.name, method);
    scope.transaction.addHook({ kind, scope, run, name: given.name });
  }

  private runFor<T>(method: string, tenancy: Tenancy, work: () => T): T | Promise<T> {
    checkFunction(method, work);
    const engines = [...this.registry.engines.values()].filter(
      ({ hasSetUp, options }) => hasSetUp || options.needsTenancy,
    );
    if (engines.length === 0 || engines.some(({ options }) => !options.driver)) {
      throw new InvalidUsageError(
        `${method} needs a data source with the option tenant or tenantFrom, and none with dataSourceFrom.\n` +
          'With dataSourceFrom, use ExecutionRunner.run() with a request that names the tenant.',
      );
    }
    const inAll = engines.reduce<() => T | Promise<T>>(
      (inner, engine) => () => runFor(engine.context, tenancy, method, inner) as Promise<T>,
      work,
    );
    return this.atHome(inAll);
  }

  private viewOf(dataSource: string, user: string): EngineView {
    const engine = this.registry.get(dataSource, user);
    return this.request ? engine.forRequest(this.request) : engine;
  }

  /** Calls `work` in the contexts of this copy's request. */
  private atHome<T>(work: () => T): T {
    const { request } = this;
    if (!request) return work();
    const engines = [...this.registry.engines.values()];
    return engines.reduce((inner, engine) => () => engine.forRequest(request).enter(inner), work)();
  }
}

function checkFunction(method: string, value: unknown): asserts value is (...args: never[]) => unknown {
  if (typeof value === 'function') return;
  throw new InvalidUsageError(`${method} needs a function. Pass () => work(), not the result of calling it.`);
}
