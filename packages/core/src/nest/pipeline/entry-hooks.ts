import { finalize, isObservable, Observable } from 'rxjs';
import type { ExecutionKind, Method } from '../../../../common/src/index.js';
import { enter, surround, surrounds } from '../../run/enter.js';
import { inCurrentAsyncContext } from '../../run/streams/interceptor-chain.js';
import type { Application } from '../container/application.js';

/** Puts a finished handler inside the `enter` of the application's hooks. A plan runs their `around` by itself. */
export function withEntryHooks({ hooks }: Application, kind: ExecutionKind, handler: Method): Method {
  if (hooks.length === 0) return handler;
  return (...args: unknown[]) => enter(hooks, { kind, args, joined: false }, () => handler(...args));
}

/** Gives an error to a handler's exception filters, and returns what the handler would have. */
export type Refuse = (error: unknown, args: unknown[]) => unknown;

/** Puts a handler that has no plan inside the application's hooks, and changes nothing else about it. */
export function withAllHooks({ hooks }: Application, kind: ExecutionKind, handler: Method, refuse?: Refuse): Method {
  if (hooks.length === 0) return handler;
  const streams = kind === 'rpc' || kind === 'ws';
  const isSurrounded = surrounds(hooks);
  return function (this: unknown, ...args: unknown[]) {
    const entry = { kind, args, joined: false };
    const call = (): unknown => handler.apply(this, args);
    if (!streams && !isSurrounded) return enter(hooks, entry, call);
    return enter(
      hooks,
      entry,
      () =>
        new Promise((resolve, reject) => {
          let called = false;
          const proceed = async (): Promise<unknown> => {
            called = true;
            const result = await call();
            if (!streams || !isObservable(result)) return result;
            // Interceptors and the handler behind them run only when the transport subscribes, from its own async context.
            const reply = inCurrentAsyncContext(result);
            return isSurrounded ? untilEnded(reply, resolve) : reply;
          };
          surround(hooks, entry, proceed)
            .catch((error: unknown) => (called || refuse === undefined ? Promise.reject(error) : refuse(error, args)))
            .then(resolve, reject);
        }),
    );
  };
}

/** Hands a stream over, and resolves when it has ended. */
function untilEnded(stream: Observable<unknown>, handOver: (stream: Observable<unknown>) => void): Promise<void> {
  return new Promise((ended) => {
    // A transport whose peer has gone never subscribes.
    const unwanted = setImmediate(ended);
    handOver(
      new Observable((subscriber) => {
        clearImmediate(unwanted);
        return stream.pipe(finalize(ended)).subscribe(subscriber);
      }),
    );
  });
}
