import type { ExecutionContext } from '@nestjs/common';

/** A symbol token that tells the compiler what it injects. */
export type TypedToken<T> = symbol & { readonly __injects?: T };

/** Injects Nest's `ExecutionContext` for the running handler. */
export const EXECUTION_CONTEXT: TypedToken<ExecutionContext> = Symbol.for('EXECUTION_CONTEXT (nest-execution)');

/** Injects an `AbortSignal` that fires when the caller goes away. */
export const EXECUTION_SIGNAL: TypedToken<AbortSignal> = Symbol.for('EXECUTION_SIGNAL (nest-execution)');
