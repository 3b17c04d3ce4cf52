import type { EventEmitter } from 'node:events';
import { isObservable, take } from 'rxjs';
import { InvalidUsageError, type Method } from '../../../../../common/src/index.js';
import type { RunnablePlan } from '../../../run/execution.js';
import { logger } from '../../../run/log.js';
import { tokensNamedFor } from '../../container/named-providers.js';
import { override } from '../../patch/seam.js';
import { closingIn } from '../../pipeline/closing.js';
import type { MessageHost } from '../../pipeline/messages/message-pipeline.js';
import { microservices } from './packages.js';

/** One of grpc-js's four kinds of server call. */
interface GrpcCall extends EventEmitter {
  readonly cancelled: boolean;
  readonly sendMetadata?: unknown;
}

const adaptedServers = new WeakSet<object>();
const unaryCalls = new WeakSet<GrpcCall>();

/** Only Nest's gRPC server knows which calls are unary: grpc-js gives them the same class as response streams. */
export function noteUnaryCalls(server: object): void {
  if (!('createServiceMethod' in server) || adaptedServers.has(server)) return;
  adaptedServers.add(server);
  microservices.expect(server, 'ServerGrpc', ['createUnaryServiceMethod']);
  override(server as Record<string, Method>, 'createUnaryServiceMethod', (original) => (...args) => {
    const serve = original.apply(server, args) as Method;
    return (call: GrpcCall, ...rest: unknown[]) => (unaryCalls.add(call), serve(call, ...rest));
  });
}

/** The call comes last, except under `@GrpcStreamCall()`. A payload never has methods. */
export function grpcCallOf(args: readonly unknown[]): GrpcCall | undefined {
  return ([args[2], args[0]] as (GrpcCall | undefined)[]).find((it) => typeof it?.sendMetadata === 'function');
}

/** Nest answers a unary call with an Observable's first value, so that value must also end the handler. */
export function endAtUnaryReply(args: readonly unknown[], handler: Method): Method {
  if (!unaryCalls.has(args[2] as GrpcCall)) return handler;
  return async () => {
    const result: unknown = await handler();
    return isObservable(result) ? result.pipe(take(1)) : result;
  };
}

/** A `@GrpcStreamCall()` handler works and answers in listeners, after it has returned and its providers have closed. */
export function checkStreamCall({ application, host }: MessageHost, pattern: unknown, plan: RunnablePlan): void {
  if ((pattern as { streaming?: unknown } | undefined)?.streaming !== 'pt_stream') return;
  const opened = closingIn(plan).map((node) => node.name);
  if (opened.length === 0) return;

  const problem =
    `${plan.name} has @GrpcStreamCall(), so it reads and answers by itself, and ${opened.join(', ')} would close ` +
    'as soon as it returns.\nUse @GrpcStreamMethod(), or move it to a controller that reaches no execution provider ' +
    'and call ExecutionRunner.run() there.';
  const node = application.graph.nodeOf(host);
  const namesAny = tokensNamedFor(plan).length > 0;
  if (node?.perExecution || node?.reachesLive || namesAny) throw new InvalidUsageError(problem);
  // What remains comes from `always` or from an enhancer, and the handler need not be using it.
  logger.warn(problem);
}
