import type { Type } from '@nestjs/common';
import type { TypedToken } from './tokens.js';
import type { Method } from './wrap-method.js';

/** What started an execution. `field` is a GraphQL field resolver; `standalone` is the runner. */
export type ExecutionKind = 'http' | 'sse' | 'rpc' | 'ws' | 'graphql' | 'field' | 'job' | 'standalone' | 'filter';

/** What a provider can know about the execution that it wraps. */
export interface ExecutionInfo {
  readonly kind: ExecutionKind;
  readonly name: string;
  readonly type: Type | undefined;
  readonly handler: Method | undefined;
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

/** A singleton offers an `EntryHook` under this key. */
export const ENTRY_HOOK: unique symbol = Symbol.for('nest-execution.entry-hook');

/** One call of a handler, on any transport. */
export interface Entry {
  readonly kind: ExecutionKind;
  readonly args: readonly unknown[];
  readonly joined: boolean;
}

/** Wraps every handler of an application. */
export interface EntryHook {
  /** Outermost and synchronous; encloses the exception filters. */
  enter<T>(entry: Entry, proceed: () => T): T;
  /** Encloses guards, providers and handler. Having it puts every HTTP handler on a plan. */
  around?(entry: Entry, proceed: () => Promise<unknown>): Promise<unknown>;
}
