import { AsyncResource } from 'node:async_hooks';
import type { Http2Stream } from 'node:http2';
import { isObservable, Observable } from 'rxjs';
import type { RunnablePlan } from '../../../run/execution.js';
import { opensAny } from '../../pipeline/messages/message-pipeline.js';
import { grpcCallOf } from './grpc-calls.js';

/** The layers of grpc-js around a call's HTTP/2 stream: the call, then any interceptors. */
interface Layer {
  readonly call?: Layer;
  readonly nextCall?: Layer;
  readonly stream?: Http2Stream;
}

/** Makes a request stream notify in its subscriber's async context, where the execution's providers can be found. */
export function withBoundRequests(args: readonly unknown[], plan?: RunnablePlan): readonly unknown[] {
  const [requests, ...rest] = args;
  const call = isObservable(requests) ? grpcCallOf(args) : undefined;
  if (call === undefined) return args;

  const bound = new Observable((subscriber) => {
    const resume = AsyncResource.bind((notify: () => void) => notify());
    const complete = (): void => resume(() => subscriber.complete());
    return (requests as Observable<unknown>).subscribe({
      next: (value) => resume(() => subscriber.next(value)),
      error: (error) => resume(() => subscriber.error(error)),
      complete: () => (plan && opensAny(plan) ? afterRoundTrip(call as Layer, complete) : complete()),
    });
  });
  // `@GrpcStreamMethod()` calls this to get the messages that came before the handler subscribed.
  return [Object.assign(bound, { drainBuffer: Reflect.get(requests as object, 'drainBuffer') }), ...rest];
}

/**
 * A Node client cancels by ending its requests and then resetting the stream, so half an upload looks complete for a
 * moment. Its answer to a ping comes after that reset.
 */
function afterRoundTrip(layer: Layer, proceed: () => void): void {
  const inner = layer.call ?? layer.nextCall;
  if (inner !== undefined) return afterRoundTrip(inner, proceed);
  const session = layer.stream?.session;
  if (session === undefined || session.destroyed) setImmediate(proceed);
  else pingSoon(session, () => setImmediate(proceed));
}

type Session = NonNullable<Http2Stream['session']>;

/** For each connection with a ping under way, those who wait for the next. Node allows only ten at a time. */
const waiting = new WeakMap<Session, (() => void)[]>();

function pingSoon(session: Session, answered: () => void): void {
  const queue = waiting.get(session);
  if (queue === undefined) ping(session, [answered]);
  else queue.push(answered);
}

function ping(session: Session, listeners: (() => void)[]): void {
  const later: (() => void)[] = [];
  const done = (): void => {
    waiting.delete(session);
    for (const listener of listeners) listener();
    if (later.length > 0) ping(session, later);
  };
  waiting.set(session, later);
  if (session.destroyed) done();
  else session.ping(done);
}
