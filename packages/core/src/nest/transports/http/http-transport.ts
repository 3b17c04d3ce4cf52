import { StreamableFile } from '@nestjs/common';
import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import type { Transport } from '../../../run/contracts.js';
import type { Application } from '../../container/application.js';
import { contextOfType } from '../../container/execution-context.js';
import { ContextScope, hasContextIdStrategy, keyOfRequest } from '../../container/request-scope.js';

/** Nest's upload interceptors look for this mark, and remove the files of a request that has it. */
const REJECTED_BY_PIPES = Symbol.for('nestjs:rejected-by-pipes');

/** Node's own response, which Fastify wraps and Express extends. */
export function rawResponse(args: readonly unknown[]): ServerResponse {
  const response = args[1] as ServerResponse & { raw?: ServerResponse };
  return response.raw ?? response;
}

export function httpTransport(application: Application): Transport {
  return {
    scopeOf: ([request]) => ContextScope.of(application, request as object),
    keyOf: ([request]) => keyOfRequest(request as object, (request as { raw?: object }).raw),
    isAnswered(args) {
      const { writableEnded, destroyed } = rawResponse(args);
      return writableEnded || destroyed;
    },
    requestOf: ([request]) => (hasContextIdStrategy() ? undefined : request),
    contextOf: contextOfType('http'),
    watch(args, leave) {
      const response = rawResponse(args);
      const closed = (): void => void (response.writableFinished || leave());
      if (response.destroyed) closed();
      response.once('close', closed);
      return () => response.off('close', closed);
    },
    park,
    turnedAway: ([request]) =>
      Reflect.defineProperty(request as object, REJECTED_BY_PIPES, { value: true, configurable: true }),
  };
}

export function streamOf(result: unknown): Readable | undefined {
  if (result instanceof StreamableFile) return result.getStream();
  return result instanceof Readable ? result : undefined;
}

/** A file that fails to open while the providers close would end the process, since Nest is not listening yet. */
function park(result: unknown): (() => void) | undefined {
  const stream = streamOf(result);
  if (stream === undefined) return undefined;
  stream.once('error', (error) => {
    if (stream.listenerCount('error') > 0) return;
    stream.on('newListener', (event, listener) => event === 'error' && process.nextTick(listener, error));
  });
  return () => stream.destroy();
}
