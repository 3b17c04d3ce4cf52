import type { Readable } from 'node:stream';
import type { Send } from '../connection/lease.js';
import { PinnedConnection } from '../connection/pinned-connection.js';
import { streamRows } from '../connection/row-stream.js';
import type { DriverConnection } from '../driver.interface.js';
import type { Source } from '../transaction/source.js';
import { onFreshStack } from './blocks/block.js';
import { afterCalls, expectCall, runAtomically, runUnderWay } from './blocks/calls.js';
import { type BlockOptions, currentContext, enterContext, type TransactionContext } from './context.js';
import { exclusively } from './blocks/join.js';
import { blockOptionsOf, type OwnTransactionOptions } from './blocks/own-options.js';
import { propagate } from './blocks/propagate.js';
import { anticipate, confirmingMode, earlyPoolOf, route, scan } from './statements/route.js';
import { checkTenant } from './tenants.js';

/** Runs the statements and blocks of one data source. Views differ in how they decide where a call belongs. */
export abstract class EngineView<Engine extends Source = Source> {
  abstract readonly engine: Engine;

  /** Where a call that is made now belongs. */
  abstract get context(): TransactionContext;

  /** `values` are the parameters that `send` passes along. */
  execute<T>(sql: string, send: Send<T>, values?: unknown): Promise<T> {
    try {
      const { context } = this;
      const statement = scan(context, sql);
      return route(context, { statement, values, send: confirmingMode(statement, send) });
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** `isPiped` speaks for the application's stream, where a library puts its own in between. */
  stream(
    sql: string,
    open: (connection: DriverConnection) => Readable | Promise<Readable>,
    isPiped?: () => boolean,
  ): Promise<Readable> {
    const execute = (send: Send<void>): Promise<void> => {
      const { context } = this;
      const statement = scan(context, sql);
      return route(context, { statement, send: confirmingMode(statement, send), isStream: true });
    };
    return streamRows(sql, open, execute, isPiped);
  }

  /** Runs a block under its propagation. */
  run<T>(options: BlockOptions, name: string, work: () => T): Promise<Awaited<T>> {
    const { context } = this;
    const caller = context.declaration ? { ...context, declaration: undefined } : context;
    const start = options.propagation === 'NESTED' ? onFreshStack(context, work) : work;
    return propagate(caller, options, options.name ?? name, start);
  }

  /** Runs an application's own transaction. */
  async transaction<T>(options: OwnTransactionOptions, name: string, work: () => T): Promise<Awaited<T>> {
    // As in the libraries, the work starts in a later tick.
    const start = async (): Promise<Awaited<T>> => {
      const scope = currentContext(this.engine)?.scope;
      const opensNow = options.consistentSnapshot || (options.eager && scope?.parent);
      await (opensNow && scope?.lendTurn(name).then(() => scope.returnTurn()));
      return await work();
    };
    return await this.run(blockOptionsOf(options, name), name, start);
  }

  /** Runs `work` so that, from its first statement to its end, no other statement of the transaction comes between. */
  async exclusive<T>(name: string, work: () => T): Promise<Awaited<T>> {
    const { context } = this;
    const { scope } = context;
    return await (scope && !scope.hasEnded ? exclusively(context, scope, name, work) : enterContext(context, work));
  }

  /** A view whose statements share one real connection until it is released, wherever no transaction takes them. */
  onOneConnection(): { readonly view: EngineView<Engine>; release(discard: boolean): void } {
    // A test transaction has only one connection anyway, and must not be kept waiting for it.
    if (this.engine.isWrapped) return { view: this, release() {} };
    const pin = new PinnedConnection(this.engine);
    return { view: new OneConnectionView(this, pin), release: (discard) => pin.release(discard) };
  }

  /** Runs several statements that stand or fall together, such as a save with cascades, wherever one would run. */
  atomic<T>(name: string, work: () => Promise<T>): Promise<T> {
    return runAtomically(this.context, name, work);
  }

  /** Has the commit wait until the returned function is called, for a call that has yet to send its statement. */
  expect(name = 'a statement'): (() => void) | undefined {
    return expectCall(this.context, name);
  }

  /** Like `expect`, for a call whose callbacks may start blocks of their own. */
  underWay<T>(name: string, work: () => Promise<T>): Promise<T> {
    return runUnderWay(this.context, name, work);
  }

  /** For a read that is issued now to wait on, so that it sees the calls that are under way. */
  afterCalls(): Promise<void> | undefined {
    return afterCalls(this.context);
  }

  /** Begins the transaction now, if `sql` is sure to. Calls that wait for this go on in the order of asking. */
  open(sql: string): Promise<void> | undefined {
    const { context } = this;
    const { scope } = context;
    // A callback at the beginning has a scope beside the transaction's own, and would wait for itself.
    if (!scope?.transaction.root.contains(scope) || scope.hasEnded) return undefined;
    const { root } = scope.transaction;
    if (root.opening || root.isOpen) return root.opening;
    if (context.engine.options.tenant) checkTenant(context);
    const statement = scan(context, sql);
    anticipate(statement, scope);
    const early = scope === root ? earlyPoolOf(context, { statement }) : undefined;
    const mayBeEarly = early && root.transaction.earlyReads.optionsFor({ statement, early }) !== false;
    return mayBeEarly || statement.control ? undefined : root.openAhead(sql, scope);
  }

  /** Calls `work` where a call of this view belongs, so that the singletons which it uses agree. */
  enter<T>(work: () => T): T {
    const { context } = this;
    return context === currentContext(context.engine) ? work() : enterContext(context, work);
  }

  /** A view that stays with the block that is current now, whoever calls it. */
  pinned(): EngineView<Engine> {
    return new PinnedView(this.engine, this.context);
  }
}

class PinnedView<Engine extends Source> extends EngineView<Engine> {
  constructor(
    readonly engine: Engine,
    private readonly home: TransactionContext,
  ) {
    super();
  }

  get context(): TransactionContext {
    const { home } = this;
    const ambient = currentContext(this.engine);
    const isInside =
      home.scope?.contains(ambient?.scope) || home.block?.sequel?.context.scope?.contains(ambient?.scope);
    return isInside ? (ambient as TransactionContext) : home;
  }
}

class OneConnectionView<Engine extends Source> extends EngineView<Engine> {
  readonly engine: Engine;

  constructor(
    private readonly base: EngineView<Engine>,
    private readonly pin: PinnedConnection,
  ) {
    super();
    this.engine = base.engine;
  }

  get context(): TransactionContext {
    const { pin } = this;
    const { context } = this.base;
    return context.scope?.hasEnded === false || pin.isReleased ? context : { ...context, pin };
  }
}
