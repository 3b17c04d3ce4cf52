import { StreamableFile } from '@nestjs/common';
import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import type { Transport } from '../../../run/contracts.js';
import type { Application } from '../../container/application.js';
import { contextOfType } from '../../container/execution-context.js';
import { ContextScope, hasContextIdStrategy } from '../../container/request-scope.js';

/** Node's own response, which Fastify wraps and Express extends. */
export function rawResponse(args: readonly unknown[]): ServerResponse {
  const response = args[1] as ServerResponse & { raw?: ServerResponse };
  return response.raw ?? response;
}

export function httpTransport(application: Application): Transport {
  return {
    scopeOf: ([request]) => ContextScope.of(application, request as object),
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
  };
}

/** The `hold` of a handler marked `@HoldExecution()`. */
export function holdUntilSent(writesOwnReply: boolean): Transport['hold'] {
  return (args, result) => {
    const stream = streamOf(result);
    if (stream === undefined && !writesOwnReply) return undefined;
    const response = rawResponse(args);
    return new Promise((resolve, reject) => {
      if (response.destroyed || response.writableFinished) return resolve();
      stream?.once('error', reject);
      response.once('finish', resolve).once('close', resolve);
    });
  };
}

function streamOf(result: unknown): Readable | undefined {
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
