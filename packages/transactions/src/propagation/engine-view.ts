import type { Readable } from 'node:stream';
import type { Send } from '../connection/lease.js';
import { streamRows } from '../connection/row-stream.js';
import type { DriverConnection } from '../driver.interface.js';
import type { TransactionOptions } from '../options/transaction-options.interface.js';
import type { Source } from '../transaction/source.js';
import { afterCalls, expectCall, runAtomically, runUnderWay } from './calls.js';
import { currentContext, enterContext, type TransactionContext } from './context.js';
import { blockOptionsOf, type OwnTransactionOptions } from './own-transaction.js';
import { propagate } from './propagate.js';
import { earlyPoolOf, raiseFor, route, routeStream, scan } from './statements.js';

/** Runs the statements and blocks of one data source. Views differ in how they decide where a call belongs. */
export abstract class EngineView<Engine extends Source = Source> {
  abstract readonly engine: Engine;

  /** Where a call that is made now belongs. */
  abstract get context(): TransactionContext;

  /** `values` are the parameters that `send` passes along. */
  execute<T>(sql: string, send: Send<T>, values?: unknown): Promise<T> {
    try {
      const { context } = this;
      return route(context, scan(context, sql, values), send);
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
    return streamRows(sql, open, (send) => routeStream(this.context, sql, send), isPiped);
  }

  /** Runs a block under its propagation. */
  run<T>(options: TransactionOptions, name: string, work: () => T): Promise<Awaited<T>> {
    const { context } = this;
    return propagate(context.declaration ? { ...context, declaration: undefined } : context, options, name, work);
  }

  /** Runs an application's own transaction. */
  async transaction<T>(options: OwnTransactionOptions, name: string, work: () => T): Promise<Awaited<T>> {
    return await this.run(blockOptionsOf(options, name), name, work);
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
    const statement = scan(context, sql);
    raiseFor(statement, root.transaction);
    const mayBeEarly = scope === root && earlyPoolOf(context, statement) && root.transaction.mayReadEarly(statement);
    return mayBeEarly || statement.control ? undefined : root.openAhead(sql);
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
