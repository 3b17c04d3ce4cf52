import { AsyncResource } from 'node:async_hooks';
import type { ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import type { Method } from '../../../../../common/src/index.js';
import type { Transport } from '../../../run/contracts.js';
import { overlay, override } from '../../patch/seam.js';
import { rawResponse, streamOf } from './http-transport.js';

/** Runs one read of a body inside the execution, and reports its failure. */
type Read = <T>(read: () => Promise<T>) => Promise<T>;

/** The `hold` of a handler marked `@HoldExecution()`. Only later releases of Nest send async iterables as they come. */
export function holdUntilSent(writesOwnReply: boolean, sendsIterables: boolean): Transport['hold'] {
  return (args, result) => {
    let fail!: (error: unknown) => void;
    const inside = new AsyncResource('nest-execution.hold');
    const read: Read = (call) =>
      inside
        .runInAsyncScope(async () => call())
        .catch((error: unknown) => {
          fail(error);
          throw error;
        });
    const stream = streamOf(result);
    const body = stream || writesOwnReply ? result : watched(result, read, sendsIterables);
    if (body === undefined && !writesOwnReply) return undefined;

    const response = rawResponse(args);
    if (stream !== undefined) readInside(stream, inside);
    else if (writesOwnReply) drainInside(response, inside);
    const sent = new Promise<void>((resolve, reject) => {
      fail = reject;
      if (response.destroyed || response.writableFinished) return resolve();
      stream?.once('error', reject);
      response.once('finish', resolve).once('close', resolve);
    });
    return { body, sent };
  };
}

/** A stream does its work, such as running a generator, in the async context of whoever asks it for more. */
function readInside(stream: Readable, inside: AsyncResource): void {
  for (const method of ['_read', '_destroy'] as const) {
    if (typeof stream[method] !== 'function') continue;
    override(
      stream,
      method,
      (original: Method) =>
        (...args: unknown[]) =>
          inside.runInAsyncScope(original, stream, ...args),
    );
  }
}

/** What the handler has piped into its response goes on at each "drain", which the socket emits. */
function drainInside(response: ServerResponse, inside: AsyncResource): void {
  override(
    response,
    'emit',
    (emit: Method) =>
      (event: string | symbol, ...args: unknown[]) =>
        (event === 'drain'
          ? inside.runInAsyncScope(emit, response, event, ...args)
          : emit.call(response, event, ...args)) as boolean,
  );
}

/** The same body with each read going through `read`, if it is one that does its work as it is read. */
function watched(body: unknown, read: Read, sendsIterables: boolean): unknown {
  if (hasTag(body, 'ReadableStream')) return watchedStream(body as ReadableStream, read);
  if (hasTag(body, 'Response')) {
    const source = (body as Response).body;
    return source === null || source.locked
      ? undefined
      : overlay(body as Response, { body: watchedStream(source, read) });
  }
  const iterable = body as AsyncIterable<unknown> | null | undefined;
  if (!sendsIterables || typeof iterable?.[Symbol.asyncIterator] !== 'function') return undefined;
  return overlay(iterable, {
    [Symbol.asyncIterator](): AsyncIterator<unknown> {
      const iterator = iterable[Symbol.asyncIterator]();
      return {
        next: () => read(() => iterator.next()),
        return: (value) => read(async () => iterator.return?.(value) ?? { done: true, value }),
      };
    },
  });
}

function watchedStream(source: ReadableStream, read: Read): ReadableStream {
  let reader: ReadableStreamDefaultReader | undefined;
  return new ReadableStream(
    {
      async pull(controller) {
        const { done, value } = await read(() => (reader ??= source.getReader()).read());
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: (reason) => read(() => (reader ?? source).cancel(reason)),
    },
    { highWaterMark: 0 },
  );
}

/** Unlike `instanceof`, this also knows the classes of another realm or library. */
function hasTag(value: unknown, tag: string): boolean {
  return Object.prototype.toString.call(value) === `[object ${tag}]`;
}
