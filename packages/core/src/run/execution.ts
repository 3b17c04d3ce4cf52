import type { ExecutionContext, Type } from '@nestjs/common';
import type { Observable } from 'rxjs';
import type { EntryHook, ExecutionInfo, ExecutionKind, Method } from '../../../common/src/index.js';
import type { Plan } from '../plan/plan.js';
import type { RequestScope, Transport } from './contracts.js';
import { Frame } from './frame.js';
import type { RunningExecutions } from './running-executions.js';
import type { Outlet } from './streams/outlet.js';

/** A frame of a running plan. */
export type Attempt = Frame<Execution>;

/**
 * What a stage does. Guards and pipes return a promise to wait for, or nothing. Interceptors return their
 * Observable, and subscribe to `inner` to run the rest. The handler returns its result.
 */
export type Action = (frame: Attempt, inner?: Observable<unknown>) => unknown;

export type RunnablePlan = Plan<Action>;

/** Runs a plan from the step at `index`. */
export type Walk = (frame: Attempt, index: number) => Promise<unknown>;

/** The state that all executions of one application share. */
export interface Runtime {
  readonly running: RunningExecutions<Execution>;
  readonly hooks: EntryHook[];
  /** Whether anything needs to find the current execution without being handed it. */
  ambient: boolean;
  debug: boolean;
}

const NO_FAILURES: readonly unknown[] = [];

/** One run of one handler. What few handlers need is made on first use. */
export class Execution implements ExecutionInfo {
  readonly root: Attempt;
  failures = NO_FAILURES;
  lastRunFailed = false;
  /** What the plan's last step calls: Nest's own call of the handler, or the runner's callback. */
  proceed: Method | undefined;
  /** Frees the handler's result if it is never sent. */
  discard: (() => void) | undefined;
  /** Whether the handler has been called. */
  reachedHandler = false;
  /** Set for each call of the handler, until its own `@RunInExecution()` has seen that. */
  isCallingHandler = false;
  /** Whether `ModuleRef.resolve` has built an instance ahead of the plan, or beside it. */
  hasExtras = false;
  /** What waits until every provider has closed well, by who left it. */
  onSuccess: Map<object, () => void> | undefined;
  /** Where the list of running executions keeps it, if it is there. */
  place = -1;
  #scope: RequestScope | undefined;
  #request: object | undefined;
  #departure: AbortController | undefined;
  #background: Promise<unknown> | undefined;
  #stopWatching: (() => void) | undefined;

  constructor(
    readonly runtime: Runtime,
    readonly plan: RunnablePlan,
    readonly transport: Transport,
    readonly args: readonly unknown[],
    outlet: Outlet | undefined,
    /** The frame whose open providers this execution shares. */
    readonly caller: Attempt | undefined,
  ) {
    this.root = new Frame<Execution>(this, undefined, 0, [], outlet, undefined);
    if (plan.needsContextId) this.#joinScope();
  }

  get kind(): ExecutionKind {
    return this.plan.kind;
  }

  get name(): string {
    return this.plan.name;
  }

  get type(): Type | undefined {
    return this.plan.type;
  }

  get handler(): Method | undefined {
    return this.plan.handler;
  }

  get answersItself(): boolean {
    return this.transport.answersItself === true;
  }

  get isAnswered(): boolean {
    return this.root.ended && (this.transport.isAnswered?.(this.args) ?? true);
  }

  get joined(): boolean {
    return this.caller !== undefined;
  }

  /** Makes no scope where none is needed: stock Nest asks a context id strategy only about scoped handlers. */
  get request(): object {
    return (this.#request ??=
      this.#scope !== undefined || this.plan.keepsInstances
        ? this.scope.keyOr()
        : (this.caller?.execution.request ?? this.transport.keyOf?.(this.args) ?? this));
  }

  /** The execution that a transport has started: this one, or the first of those that it has joined. */
  get outermost(): Execution {
    return this.caller === undefined || this.transport.hasOwnScope ? this : this.caller.execution.outermost;
  }

  get transportRequest(): unknown {
    const { transport, args } = this.outermost;
    return transport.requestOf?.(args) ?? this.scope.request;
  }

  /** What `EXECUTION_CONTEXT` injects. */
  get context(): ExecutionContext {
    return this.caller?.execution.context ?? this.transport.contextOf(this.args, this.plan);
  }

  /** What the instances that it builds are tied to. A scope of its own may serve other requests later. */
  get builtFor(): { readonly request: object } | undefined {
    return this.transport.hasOwnScope ? undefined : this;
  }

  get hasCallerLeft(): boolean {
    if (this.#departure?.signal.aborted || this.caller?.execution.hasCallerLeft) return true;
    if (this.root.ended) return false;
    // A transport tells at once of a caller that has already gone.
    let hasLeft = false;
    this.transport.watch?.(this.args, () => (hasLeft = true))();
    return hasLeft;
  }

  get scope(): RequestScope {
    return this.#scope ?? this.#joinScope();
  }

  /** Fires when the caller goes away. */
  get signal(): AbortSignal {
    if (this.#departure === undefined) {
      this.#departure = new AbortController();
      if (!this.root.ended) this.#stopWatching = this.transport.watch?.(this.args, () => this.leave());
    }
    return this.#departure.signal;
  }

  leave(): void {
    if (!this.root.ended) (this.#departure ??= new AbortController()).abort();
  }

  recordFailure(error: unknown): void {
    // One error passes every provider on its way out, and counts once.
    if (!this.lastRunFailed || this.failures.at(-1) !== error) this.failures = [...this.failures, error];
    this.lastRunFailed = true;
  }

  /** Keeps the execution running until `work` is done, although its outcome does not wait for that. */
  prolong(work: Promise<void>): void {
    this.#background = Promise.all([this.#background, work]);
  }

  end(): void {
    const background = this.#background;
    this.#background = undefined;
    if (background !== undefined) return void background.then(() => this.end());
    this.root.ended = true;
    this.runtime.running.delete(this);
    this.#stopWatching?.();
    if (this.joined || this.#scope === undefined) return;
    const { executions } = this.#scope;
    executions[executions.indexOf(this)] = executions[executions.length - 1];
    executions.pop();
  }

  #joinScope(): RequestScope {
    if (this.transport.hasOwnScope) return (this.#scope = this.transport.scopeOf(this.args));
    if (this.caller !== undefined) return (this.#scope = this.caller.execution.scope);
    const key = this.#request ?? this.transport.keyOf?.(this.args);
    this.#scope = this.transport.scopeOf(this.args);
    this.#scope.keyOr(key);
    if (!this.root.ended) this.#scope.executions.push(this);
    return this.#scope;
  }
}
