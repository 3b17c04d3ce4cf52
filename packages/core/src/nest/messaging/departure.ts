import type { EventEmitter } from 'node:events';
import type { Transport } from '../../run/contracts.js';
import { grpcCallOf } from './grpc-calls.js';

type Watch = NonNullable<Transport['watch']>;

const WEBSOCKET_CLOSED = 3;

const watchers = new WeakMap<EventEmitter, Set<() => void>>();

/** Watches the caller of a gRPC or TCP request. A broker says nothing about its publishers. */
export const watchRpcCaller: Watch = (args, leave) => {
  const call = grpcCallOf(args);
  if (call !== undefined) return watch(call, 'cancelled', call.cancelled, leave);
  const context = args[1] as { getSocketRef?(): { netSocket?: EventEmitter & { destroyed: boolean } } } | undefined;
  const socket = context?.getSocketRef?.().netSocket;
  return socket === undefined ? () => undefined : watch(socket, 'close', socket.destroyed, leave);
};

/** Watches a socket.io or `ws` client. Under socket.io, "close" is a message that any client may send. */
export const watchSocketClient: Watch = (args, leave) => {
  const client = args[0] as EventEmitter & { disconnected?: unknown; readyState?: unknown };
  if (typeof client?.prependOnceListener !== 'function') return () => undefined;
  if (typeof client.disconnected === 'boolean') return watch(client, 'disconnect', client.disconnected, leave);
  return watch(client, 'close', client.readyState === WEBSOCKET_CLOSED, leave);
};

/** A connection gets one listener, however many of its messages are running. */
function watch(connection: EventEmitter, event: string, isGone: boolean, leave: () => void): () => void {
  if (isGone) leave();
  const known = watchers.get(connection);
  const waiting = known ?? new Set();
  if (known === undefined) {
    watchers.set(connection, waiting);
    // Ahead of Nest's own listener, which ends a cancelled gRPC request stream as though it were complete.
    connection.prependOnceListener(event, () => waiting.forEach((notify) => notify()));
  }
  waiting.add(leave);
  return () => waiting.delete(leave);
}
