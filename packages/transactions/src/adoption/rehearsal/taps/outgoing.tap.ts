import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { ClientRequest } from 'node:http';
import { Socket } from 'node:net';
import type { RehearsedSource } from '../rehearsed-source.js';

const REDIS_COMMAND = /^\*\d+\r\n\$\d+\r\n(\w+)\r\n/;
/** The commands that tell nobody anything. */
const REDIS_READS =
  /^(?:[hm]?get\w*|hmget|h?exists|p?ttl|type|keys|[hsz]?scan|[hlx]len|[lzx](?:rev)?range\w*|smembers|sismember|[sz]card|zscore|ping|info|auth|hello|select|client)$/i;

/** Shows a rehearsal the HTTP calls that handlers make, and whatever else they write to a socket. */
export function tapOutgoing(source: RehearsedSource): void {
  const { patches, traffic } = source;
  const httpSockets = new WeakSet<object>();

  function listen<Message>(channel: string, listener: (message: Message) => void): void {
    const listening = listener as (message: unknown) => void;
    subscribe(channel, listening);
    patches.add(() => unsubscribe(channel, listening));
  }

  // The rest of a URL may hold a secret.
  function callsHttp(method: string, host: string): void {
    const { run } = source.caller;
    if (run) traffic.callsOut(run, 'http-after-write', `${method} ${host}`);
  }

  listen<{ request: ClientRequest }>('http.client.request.start', ({ request }) =>
    callsHttp(request.method, request.host),
  );
  listen<{ request: { method: string; origin: unknown } }>('undici:request:create', ({ request }) =>
    callsHttp(request.method, String(request.origin)),
  );
  listen<{ socket: object }>('undici:client:sendHeaders', ({ socket }) => httpSockets.add(socket));
  listen('http2.client.stream.created', () => callsHttp('a request over', 'HTTP/2'));

  patches.wrap<Socket>(Socket.prototype, 'write', (socket, [data], proceed) => {
    const { run } = source.caller;
    if (!run || run.isOver || socket.remotePort === undefined) return proceed();
    const exchange: unknown = Reflect.get(socket, '_httpMessage');
    const isReply = exchange && run.handler.answersItself;
    const isDatabase = source.databasePorts.has(socket.remotePort);
    if (isReply || isDatabase || exchange instanceof ClientRequest || httpSockets.has(socket)) return proceed();
    const command = REDIS_COMMAND.exec(Buffer.isBuffer(data) ? data.toString('latin1', 0, 64) : String(data))?.[1];
    const what = command ? `${command.toUpperCase()} on Redis` : 'a message on a socket';
    traffic.callsOut(run, REDIS_READS.test(command ?? '') ? undefined : 'event-after-write', what);
    return proceed();
  });
}
