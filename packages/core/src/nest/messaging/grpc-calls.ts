import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { isObservable, Observable, take } from 'rxjs';
import { InvalidUsageError, type Method, namedTokens } from '../../../../common/src/index.js';
import type { RunnablePlan } from '../../run/contracts.js';
import { logger } from '../../run/log.js';
import type { MessageHost } from './message-pipeline.js';

/** One of grpc-js's four kinds of server call. */
interface GrpcCall extends EventEmitter {
  readonly cancelled: boolean;
  readonly sendMetadata?: unknown;
  /** Present where the response is a stream. */
  readonly write?: unknown;
}

/** The call comes last, except under `@GrpcStreamCall()`. A payload never has methods. */
export function grpcCallOf(args: readonly unknown[]): GrpcCall | undefined {
  return ([args[2], args[0]] as (GrpcCall | undefined)[]).find((it) => typeof it?.sendMetadata === 'function');
}

/** Nest answers a unary call with an Observable's first value, so that value must also end the handler. */
export function endAtUnaryReply(args: readonly unknown[], handler: Method): Method {
  const call = grpcCallOf(args);
  if (call === undefined || call.write !== undefined || !('request' in call)) return handler;
  return async () => {
    const result: unknown = await handler();
    return isObservable(result) ? result.pipe(take(1)) : result;
  };
}

/** Makes a request stream notify in its subscriber's async context, where the execution's providers can be found. */
export function withBoundRequests(args: readonly unknown[]): readonly unknown[] {
  const [requests, ...rest] = args;
  if (!isObservable(requests) || grpcCallOf(args) === undefined) return args;
  const bound = new Observable((subscriber) => {
    const resume = AsyncResource.bind((notify: () => void) => notify());
    return requests.subscribe({
      next: (value) => resume(() => subscriber.next(value)),
      error: (error) => resume(() => subscriber.error(error)),
      complete: () => resume(() => subscriber.complete()),
    });
  });
  // `@GrpcStreamMethod()` calls this to get the messages that came before the handler subscribed.
  return [Object.assign(bound, { drainBuffer: Reflect.get(requests, 'drainBuffer') }), ...rest];
}

/** A `@GrpcStreamCall()` handler works and answers in listeners, after it has returned and its providers have closed. */
export function checkStreamCall({ application, host }: MessageHost, pattern: unknown, plan: RunnablePlan): void {
  if ((pattern as { streaming?: unknown } | undefined)?.streaming !== 'pt_stream') return;
  const opened = plan.steps.flatMap((step) => (step.kind === 'open' ? step.node.name : []));
  if (opened.length === 0) return;

  const problem =
    `${plan.name} has @GrpcStreamCall(), so it reads and answers by itself, and ${opened.join(', ')} would close ` +
    'as soon as it returns.\nUse @GrpcStreamMethod(), or move it to a controller that reaches no execution provider ' +
    'and call ExecutionRunner.run() there.';
  const node = application.graph.nodeOf(host);
  const namesAny = namedTokens(plan.type).length + namedTokens(plan.handler).length > 0;
  if (node?.perExecution || node?.reachesLive || namesAny) throw new InvalidUsageError(problem);
  // What remains comes from `always` or from an enhancer, and the handler need not be using it.
  logger.warn(problem);
}
