import { isObservable, Observable, tap } from 'rxjs';
import { isThenable, type ObservedRun } from '../../../common/src/index.js';

/** Calls a handler's method inside `run`, and tells `run` how it ended. A method that is synchronous stays so. */
export function observe(run: ObservedRun, call: () => unknown): unknown {
  const fail = (error: unknown): never => {
    run.end({ error });
    throw error;
  };
  const settle = (result: unknown): unknown => {
    if (isObservable(result)) return observeStream(run, result);
    run.end();
    return result;
  };
  return run.enter(() => {
    let returned: unknown;
    try {
      returned = call();
    } catch (error) {
      return fail(error);
    }
    return isThenable(returned) ? Promise.resolve(returned).then(settle, fail) : settle(returned);
  });
}

function observeStream(run: ObservedRun, stream: Observable<unknown>): Observable<unknown> {
  let hasEnded = false;
  const end = (failure?: { error: unknown }): void => {
    if (!hasEnded) run.end(failure);
    hasEnded = true;
  };
  const watched = stream.pipe(tap({ error: (error: unknown) => end({ error }), complete: end, unsubscribe: end }));
  return new Observable((subscriber) => run.enter(() => watched.subscribe(subscriber)));
}
