import type { Type } from '@nestjs/common';
import type { TypedToken } from './tokens.js';
import type { Method } from './wrap-method.js';

/**
 * What started an execution. `field` is a GraphQL field resolver; `external` is a handler that a library has
 * wrapped with `ExternalContextCreator`; `standalone` is the runner.
 */
export type ExecutionKind =
  'http' | 'sse' | 'rpc' | 'ws' | 'graphql' | 'field' | 'job' | 'external' | 'standalone' | 'filter';

/** What is known of a handler at start-up. */
export interface HandlerInfo {
  readonly kind: ExecutionKind;
  readonly name: string;
  readonly type: Type | undefined;
  readonly handler: Method | undefined;
}

/** What a provider can know about the execution that it wraps. */
export interface ExecutionInfo extends HandlerInfo {
  /** Stands for the request: the same object for each of its executions, and the one that `FOR_REQUEST` is given. */
  readonly request: object;
  /** What the transport called the handler with, as in its `Entry`. */
  readonly args: readonly unknown[];
  /** What Nest's `REQUEST` injects: the HTTP request, the GraphQL context, the socket, the job. A listener has its caller's. */
  readonly transportRequest: unknown;
  /** Whether the caller has gone away. Asking leaves nothing behind, unlike `EXECUTION_SIGNAL`. */
  readonly hasCallerLeft: boolean;
  /** Whether the execution has ended and its request has had its reply. For GraphQL that is the whole operation's. */
  readonly isAnswered: boolean;
  /** Whether the handler replies through `@Res()`, `@Next()` or `@Ack()`, and so before its providers close. */
  readonly answersItself: boolean;
  /** Whether this is a listener or command that takes part in its caller's execution. */
  readonly joined: boolean;
  /** Every error that ended a run of the handler, including those that an interceptor or provider swallowed. */
  readonly failures: readonly unknown[];
  readonly lastRunFailed: boolean;
}

/** Injects the `ExecutionInfo`. */
export const EXECUTION_INFO: TypedToken<ExecutionInfo> = Symbol.for('EXECUTION_INFO (nest-execution)');

/** A singleton lists under this key the tokens that every handler opens. */
export const ALWAYS_OPEN: unique symbol = Symbol.for('nest-execution.always-open');

/** `true` beside `ALWAYS_OPEN`: no guard, interceptor or pipe opens those providers, whatever it injects. */
export const ONLY_AROUND_HANDLER: unique symbol = Symbol.for('nest-execution.only-around-handler');

/**
 * `true` on a transaction's provider. Where a guard has opened it, it still closes before the interceptors that do not
 * need it see the outcome, and its retries leave them out.
 */
export const CLOSES_WITH_HANDLER: unique symbol = Symbol.for('nest-execution.closes-with-handler');

/**
 * An execution provider may have a `(handler: HandlerInfo) => boolean` under this key. Where that holds, the provider
 * has nothing to finish as it closes, and start-up does not warn of what cannot wait for it.
 */
export const IS_IDLE_FOR: unique symbol = Symbol.for('nest-execution.is-idle-for');

/**
 * An execution provider may have a `SkipsHandler` under this key. Where that holds, neither `ALWAYS_OPEN`, `opens`, a
 * live handle nor `@UseExecution` opens the provider, and a handler that reaches no other provider has no plan.
 */
export const SKIPS_HANDLER: unique symbol = Symbol.for('nest-execution.skips-handler');

/** Is asked as a handler is planned. `singletons` follow the provider's `inject`, with `undefined` for a scoped one. */
export type SkipsHandler = (handler: HandlerInfo, ...singletons: never[]) => boolean;

/** A singleton offers a `HandlerObserver` under this key. */
export const HANDLER_OBSERVER: unique symbol = Symbol.for('nest-execution.handler-observer');

/** A method that some entry point calls, whether or not it has a plan. */
export interface ListedHandler extends HandlerInfo {
  /** Whether it replies through `@Res()`, `@Next()` or `@Ack()`. */
  readonly answersItself: boolean;
  /** Whether it is a listener or a CQRS handler, and so runs as a part of whatever calls it. */
  readonly joinsCaller: boolean;
}

/** Looks at an application's handlers, and gives none of them a plan. */
export interface HandlerObserver {
  /** Is given every handler at the end of start-up, and stops the start-up if it throws. */
  listed?(handlers: readonly ListedHandler[]): void;
  /** Is called behind the guards, interceptors and pipes, just before the method. It may leave the run unobserved. */
  begin?(handler: ListedHandler): ObservedRun | undefined;
}

/** One call of a handler's method. */
export interface ObservedRun {
  /** Calls `work` at once, in an async context of the observer's choice: the method, and later its Observable. */
  enter<T>(work: () => T): T;
  /** Is called once: when the method has returned or thrown, its promise has settled, or its Observable has ended. */
  end(failure?: { readonly error: unknown }): void;
}

/** The key of a `RequestFollower`. */
export const FOR_REQUEST: unique symbol = Symbol.for('nest-execution.for-request');

/** A singleton that gives something else in its place to a class that is built for one request. */
export interface RequestFollower {
  [FOR_REQUEST](request: object): unknown;
}

const HOLDERS = Symbol.for('nest-execution.holders');

/** Gives what the classes named in `holders`, which are built for `request`, get in the place of `instance`. */
export function followRequest(instance: unknown, request: object, holders: readonly string[]): unknown {
  if (!followsRequest(instance)) return instance;
  ((request as { [HOLDERS]?: (readonly string[])[] })[HOLDERS] ??= []).push(holders);
  return instance[FOR_REQUEST](request);
}

/** The names of the classes that have been given something which follows `request`. */
export function holdersOf(request: object): string[] {
  return [...new Set((request as { [HOLDERS]?: (readonly string[])[] })[HOLDERS]?.flat())];
}

const UNUSED_KEY = Symbol('unused');

export function followsRequest(instance: unknown): instance is RequestFollower {
  try {
    // A mock may claim to have every key.
    if (Object(instance) !== instance || !(FOR_REQUEST in (instance as object)) || UNUSED_KEY in (instance as object))
      return false;
    // A proxy that binds each method anew would give the twin of what it wraps, without what the proxy adds.
    return (instance as RequestFollower)[FOR_REQUEST] === (instance as RequestFollower)[FOR_REQUEST];
  } catch {
    // Another library's proxy may refuse every question outside a request.
    return false;
  }
}

/** A singleton offers an `EntryHook` under this key. */
export const ENTRY_HOOK: unique symbol = Symbol.for('nest-execution.entry-hook');

/** One call of a handler, on any transport. */
export interface Entry {
  readonly kind: ExecutionKind;
  readonly args: readonly unknown[];
  readonly joined: boolean;
  /**
   * For a listener or command that comes too late to join its caller, as from a commit hook: the execution of the
   * request that it still belongs to.
   */
  readonly follows?: ExecutionInfo;
}

/** Wraps every handler of an application. */
export interface EntryHook {
  /** Outermost and synchronous; encloses the exception filters. */
  enter<T>(entry: Entry, proceed: () => T): T;
  /** Encloses guards, providers and handler. If it throws without calling `proceed`, the exception filters get that. */
  around?(entry: Entry, proceed: () => Promise<unknown>): Promise<unknown>;
}
