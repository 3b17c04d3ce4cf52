import { EmptyError, type Observable, Subscription } from 'rxjs';
import { ExecutionAbandonedError } from '../../../../common/src/index.js';
import type { Attempt } from '../execution.js';
import { logTeardown } from '../log.js';
import { ReplyOutlet } from './outlet.js';

/** How long values are kept from interceptors, which may be the only ones to end a stream, as `take(1)` does. */
const PATIENCE = 250;

/**
 * Runs an Observable to its end inside the open providers, and resolves with its last value. On a streaming transport
 * values go out as they come, a turn of the event loop late: those that come with completion wait for the providers.
 */
export function drain(frame: Attempt, source: Observable<unknown>, stopsWithCaller: boolean): Promise<unknown> {
  const { outlet, execution } = frame;
  const { streams } = execution.transport;
  // Only the last value reaches the caller here, and Nest would answer an empty Observable with an error.
  const lastOnly = outlet === undefined || (streams === undefined && outlet instanceof ReplyOutlet);

  return new Promise((resolve, reject) => {
    const subscription = new Subscription(() => cancelFlush?.());
    const held: unknown[] = [];
    let cancelFlush: (() => void) | undefined;
    let delay = streams === undefined ? PATIENCE : 0;
    let last: unknown;
    let empty = true;

    const unsubscribe = (): void => logTeardown(execution.name, () => subscription.unsubscribe());
    const flush = (): void => {
      cancelFlush = undefined;
      delay = 0;
      for (const value of held.splice(0)) outlet?.send(value);
    };
    const next = (value: unknown): void => {
      if (subscription.closed) return;
      [last, empty] = [value, false];
      if (lastOnly) return;
      held.push(value);
      cancelFlush ??= schedule(flush, delay);
    };
    const error = (cause: unknown): void => {
      if (subscription.closed) return;
      unsubscribe();
      if (streams !== undefined) flush();
      reject(cause);
    };
    const complete = (): void => {
      if (subscription.closed) return;
      if (empty && lastOnly) return error(new EmptyError());
      unsubscribe();
      outlet?.withhold(held, last);
      resolve(last);
    };

    if (frame.abandoned !== undefined) return error(frame.abandoned);
    frame.cancel = error;
    frame.complete = complete;
    if (streams !== undefined) outlet?.beginStream();
    subscription.add(source.subscribe({ next, error, complete }));
    if (frame.stopped) complete();
    if (streams === undefined || !stopsWithCaller || subscription.closed) return;

    const { signal } = execution;
    const cutOff = (): void =>
      error(new ExecutionAbandonedError(execution.name, 'the caller left before its stream ended'));
    const stop = streams === 'until-left' ? complete : cutOff;
    if (signal.aborted) return stop();
    signal.addEventListener('abort', stop);
    subscription.add(() => signal.removeEventListener('abort', stop));
  });
}

function schedule(work: () => void, delay: number): () => void {
  if (delay > 0) return clearTimeout.bind(undefined, setTimeout(work, delay));
  return clearImmediate.bind(undefined, setImmediate(work));
}
