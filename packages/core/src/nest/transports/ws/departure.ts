import type { EventEmitter } from 'node:events';
import type { Transport } from '../../../run/contracts.js';
import { watchConnection, WEBSOCKET_CLOSED } from '../../pipeline/connection.js';

/** Watches a socket.io or `ws` client. Under socket.io, "close" is a message that any client may send. */
export const watchSocketClient: NonNullable<Transport['watch']> = (args, leave) => {
  const client = args[0] as EventEmitter & { disconnected?: unknown; readyState?: unknown };
  if (typeof client?.prependOnceListener !== 'function') return () => undefined;
  if (typeof client.disconnected === 'boolean')
    return watchConnection(client, 'disconnect', client.disconnected, leave);
  return watchConnection(client, 'close', client.readyState === WEBSOCKET_CLOSED, leave);
};
