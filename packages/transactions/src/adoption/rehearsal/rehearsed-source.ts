import { promiseHooks } from 'node:v8';
import { ambientSlot, type ListedHandler, type ObservedRun } from '../../../../common/src/index.js';
import type { TransactionDriver } from '../../driver.interface.js';
import { findDeclaration } from '../../nest/declaration.js';
import { Transactions } from '../../nest/transactions.service.js';
import type { DataSourceSettings } from '../../options/transaction-options.interface.js';
import type { Engine } from '../../propagation/engine.js';
import { isStricter, unnamedIsolationOf } from '../../transaction/isolation.js';
import { existingAppPolicy } from '../../transaction/policy.js';
import { sight } from './call-site.js';
import { EventLoop } from './event-loop.js';
import { HandlerRecord } from './report/handler-record.js';
import { type Prospect, Run } from './run.js';
import { Patches } from './taps/patches.js';
import { type Caller, Traffic } from './traffic.js';

/** Shows a rehearsal what the clients of one kind of data source send. */
export type Tap = (source: RehearsedSource) => void;

const WITHOUT_TRANSACTION: readonly unknown[] = ['SUPPORTS', 'NOT_SUPPORTED', 'NEVER'];
const REQUESTS: readonly unknown[] = ['http', 'graphql', 'field', 'ws'];
const BACKGROUND: Caller = {};
/** A traced run takes a stack for each promise, which is slow. The first runs of a handler are, and then one in this many. */
const TRACED_RUNS = 50;
const MOST_TRACES = 5000;

const slot = ambientSlot<ReadonlyMap<RehearsedSource, Caller>>('rehearsal');

/** The rehearsal of one data source: it knows which run of which handler the running code belongs to. */
export class RehearsedSource {
  readonly driver: TransactionDriver;
  readonly patches = new Patches();
  readonly traffic: Traffic;
  /** What is written to these is no message. */
  readonly databasePorts = new Set<number>();
  readonly #loop = new EventLoop();

  constructor(
    private readonly engine: Engine,
    private readonly settings: DataSourceSettings,
    private readonly records: Map<string, HandlerRecord>,
  ) {
    this.driver = engine.options.driver as TransactionDriver;
    this.traffic = new Traffic(engine, this.#loop);
    this.#trace();
    // Such work belongs to no handler's transaction.
    this.patches.wrap(Transactions.prototype, 'detach', (_, __, proceed) => this.as(BACKGROUND, proceed));
  }

  get caller(): Caller {
    return slot.get()?.get(this) ?? BACKGROUND;
  }

  as<T>(caller: Caller, work: () => T): T {
    return slot.run(new Map(slot.get()).set(this, caller), work);
  }

  /** So that the summary can name those that were never called. */
  expect(handlers: readonly ListedHandler[]): void {
    for (const handler of handlers) if (this.#prospectOf(handler)) this.#recordOf(handler);
  }

  /** For the guards, interceptors and filters of a handler, which would stay outside its transaction. */
  enter<T>(kind: ListedHandler['kind'], work: () => T): T {
    return this.as({ isRequest: REQUESTS.includes(kind) }, work);
  }

  begin(handler: ListedHandler): ObservedRun | undefined {
    const around = this.caller.run;
    const prospect = this.#prospectOf(handler);
    const record = prospect && this.#recordOf(handler);
    const runs = record ? ++record.runs : 0;
    const isJoined = handler.joinsCaller && around !== undefined && !around.hasEnded;
    if (isJoined && !record) return undefined;
    const isRequest = REQUESTS.includes(handler.kind);
    if (!prospect || !record) return { enter: (work) => this.as({ isRequest }, work), end() {} };
    const isTraced = runs <= TRACED_RUNS || runs % TRACED_RUNS === 0;
    const run = new Run(handler, record, prospect, isTraced ? MOST_TRACES : 0, this.#loop);
    if (isJoined) return this.#join(run, around);
    const caller = { run, isRequest, transaction: this.engine.context.scope?.transaction };
    record.running++;
    return {
      enter: (work) => this.as(caller, work),
      end: (failure) => {
        record.running--;
        this.traffic.ended(run, failure);
        // It has one through a transactional repository, and would lose it if the list left it out.
        if (caller.transaction && run.stored.length > 0) record.gain ??= 'it has a transaction already';
      },
    };
  }

  /** A listener is a part of its caller's run. If it is not awaited, what it does after that run is its own. */
  #join(run: Run, around: Run): ObservedRun {
    const { isRequest, isApart, transaction } = this.caller;
    let hasEndedInside = false;
    const isOnItsOwn = (): boolean => !hasEndedInside && around.isOver;
    const caller: Caller = {
      isRequest,
      isApart,
      transaction,
      startedBy: around,
      get run() {
        return isOnItsOwn() ? run : around;
      },
    };
    run.record.hasJoined = true;
    return {
      enter: (work) => this.as(caller, work),
      end: (failure) => (isOnItsOwn() ? this.traffic.ended(run, failure) : void (hasEndedInside = true)),
    };
  }

  #recordOf({ name, handler }: ListedHandler): HandlerRecord {
    const record =
      this.records.get(name) ?? new HandlerRecord(name, !!findDeclaration(handler, this.engine.dataSource));
    this.records.set(name, record);
    return record;
  }

  /** Nothing for a handler that would get no transaction. */
  #prospectOf({ kind, handler }: ListedHandler): Prospect | undefined {
    const own = findDeclaration(handler, this.engine.dataSource)?.options;
    if (own ? WITHOUT_TRANSACTION.includes(own.propagation) : kind === 'sse' || kind === 'field') return undefined;
    const { isolation, begin, commitOn, idleWarning, onStatementError } = { ...this.settings, ...own };
    const unnamed = unnamedIsolationOf(this.driver, existingAppPolicy({ needsTenancy: false }));
    const beginsWithRead = begin === 'first-statement' || isStricter(isolation ?? 'READ COMMITTED', 'READ COMMITTED');
    return { isolation: isolation ?? unnamed, beginsWithRead, commitOn, idleWarning, onStatementError };
  }

  /**
   * A library sends its statement some ticks after it was called, when the caller has left the stack. But each call and
   * each `await` makes a promise at once, so the last of the application's lines to have made one is the call site.
   */
  #trace(): void {
    const onPromise = (): void => {
      const { run } = this.caller;
      if (!run || run.traces === 0) return;
      const { site, library } = sight(onPromise);
      run.site = --run.traces === 0 ? undefined : (site ?? run.site);
      if (library === 'lock') run.lockedAt ??= performance.now();
      if (library === 'publisher') this.traffic.callsOut(run, 'event-after-write', 'publish()');
    };
    this.patches.add(promiseHooks.onInit(onPromise) as () => void);
  }
}
