// A guard may enter a store with `AsyncLocalStorage.enterWith`, as nestjs-cls does. Nest calls a guard and the exception
// filters from one async function, so they see that store. A plan calls the guard from elsewhere, and carries it over.
import { AsyncResource } from 'node:async_hooks';
import type { ArgumentsHost } from '@nestjs/common';
import { ExceptionsHandler } from '@nestjs/core/exceptions/exceptions-handler.js';
import { ExternalExceptionsHandler } from '@nestjs/core/exceptions/external-exceptions-handler.js';
import { keepingProviders } from '../../../../common/src/index.js';
import { patch } from '../patch/seam.js';

const STORES = Symbol('nest-execution.guard-stores');

const UNTRACKED = { requireManualDestroy: true };

/** Notes the async context that a guard has left, on an object that stands for this one call of the handler. */
export function keepGuardStores(call: unknown): void {
  if (typeof call === 'object' && call !== null)
    Reflect.set(call, STORES, new AsyncResource('nest-execution.guard', UNTRACKED));
}

/** Calls the exception filters with the stores that the guards of `call` have entered, and outside its providers. */
export function withGuardStores<T>(call: unknown, filter: () => T): T {
  const stores = (call as { [STORES]?: AsyncResource } | null | undefined)?.[STORES];
  return stores === undefined ? filter() : keepingProviders()(stores, filter);
}

/** What stands for the call of a route or of a resolver: the request, or the `info` of the field. */
export function callOf(contextType: string, args: readonly unknown[]): unknown {
  return contextType === 'graphql' ? args.at(-1) : args[0];
}

type Next = (this: unknown, error: unknown, host: ArgumentsHost) => unknown;

/** Covers routes and resolvers. The filters of a message are reached through the message itself. */
export function patchExceptionHandlers(): void {
  for (const [type, contextType] of [
    [ExceptionsHandler, 'http'],
    [ExternalExceptionsHandler, 'graphql'],
  ] as const) {
    patch<Next>(
      type,
      'next',
      (next) =>
        function (error, host) {
          return withGuardStores(callOf(contextType, host.getArgs()), () => next.call(this, error, host));
        },
    );
  }
}
