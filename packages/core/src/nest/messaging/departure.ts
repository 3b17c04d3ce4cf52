import type { EventEmitter } from 'node:events';
import type { Transport } from '../../run/contracts.js';
import { watchConnection, WEBSOCKET_CLOSED } from '../integrations/connection.js';
import { grpcCallOf } from './grpc-calls.js';

type Watch = NonNullable<Transport['watch']>;

/** Watches the caller of a gRPC or TCP request. A broker says nothing about its publishers. */
export const watchRpcCaller: Watch = (args, leave) => {
  const call = grpcCallOf(args);
  if (call !== undefined) return watchConnection(call, 'cancelled', call.cancelled, leave);
  const context = args[1] as { getSocketRef?(): { netSocket?: EventEmitter & { destroyed: boolean } } } | undefined;
  const socket = context?.getSocketRef?.().netSocket;
  return socket === undefined ? () => undefined : watchConnection(socket, 'close', socket.destroyed, leave);
};

/** Watches a socket.io or `ws` client. Under socket.io, "close" is a message that any client may send. */
export const watchSocketClient: Watch = (args, leave) => {
  const client = args[0] as EventEmitter & { disconnected?: unknown; readyState?: unknown };
  if (typeof client?.prependOnceListener !== 'function') return () => undefined;
  if (typeof client.disconnected === 'boolean')
    return watchConnection(client, 'disconnect', client.disconnected, leave);
  return watchConnection(client, 'close', client.readyState === WEBSOCKET_CLOSED, leave);
};
