import { AsyncResource } from 'node:async_hooks';
import type { ExecutionContext, NestInterceptor } from '@nestjs/common';
import { defer, isObservable, mergeAll, Observable } from 'rxjs';

/**
 * Puts `inner` inside the interceptors, the first outermost. Nest's own chain would do, but on Nest 11 it calls
 * `AsyncResource.bind`, which alone costs more than all the rest of a planned request.
 */
export function chainInterceptors(
  interceptors: readonly NestInterceptor[],
  context: ExecutionContext,
  inner: Observable<unknown>,
): Observable<unknown> {
  return interceptors.reduceRight(
    (rest, interceptor) =>
      defer(() => {
        const answer = interceptor.intercept(context, { handle: () => inCurrentAsyncContext(rest) });
        return isObservable(answer) ? answer : defer(async () => answer).pipe(mergeAll());
      }),
    inner,
  );
}

/** An interceptor may call `handle()` inside an `AsyncLocalStorage.run` that is over by the time of the subscription. */
export function inCurrentAsyncContext(source: Observable<unknown>): Observable<unknown> {
  const caller = new AsyncResource('nest-execution.interceptor');
  return new Observable((subscriber) => caller.runInAsyncScope(() => source.subscribe(subscriber)));
}
