import type { InjectionToken } from '@nestjs/common';
import type { Observable } from 'rxjs';
import type { Injected, InjectedAll } from './execution-provider.js';
import { Shared } from './shared.js';

/** Options of `ExecutionRunner.run`. */
export interface RunOptions {
  /** What `REQUEST` injects in this execution. */
  request?: unknown;
  /** Fires `EXECUTION_SIGNAL` when it aborts. */
  signal?: AbortSignal;
}

/** What a run resolves with: the callback's result or, for an Observable, its last value. */
export type RunResult<R> = Awaited<R> extends Observable<infer Value> ? Value : Awaited<R>;

/** Starts an execution from your own code, such as a script. Every application has one: inject it, or use `app.get`. */
@Shared('ExecutionRunner')
export abstract class ExecutionRunner {
  /** Resolves `token` in a new execution, and calls `callback` with its instance while the providers are open. */
  abstract run<Token extends InjectionToken, R>(
    token: Token,
    callback: (instance: Injected<Token>) => R,
    options?: RunOptions,
  ): Promise<RunResult<R>>;

  /** Resolves several tokens in one new execution, and calls `callback` with an argument for each. */
  abstract run<const Tokens extends readonly InjectionToken[], R>(
    tokens: Tokens,
    callback: (...instances: InjectedAll<Tokens>) => R,
    options?: RunOptions,
  ): Promise<RunResult<R>>;
}
