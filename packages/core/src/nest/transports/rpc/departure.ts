import type { EventEmitter } from 'node:events';
import type { Transport } from '../../../run/contracts.js';
import { watchConnection } from '../../pipeline/connection.js';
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
