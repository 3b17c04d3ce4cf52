import type { EventEmitter } from 'node:events';

export const WEBSOCKET_CLOSED = 3;

const watchers = new WeakMap<EventEmitter, Set<() => void>>();

/** Calls `leave` at a connection's last event. It gets one listener, however many executions are running on it. */
export function watchConnection(
  connection: EventEmitter,
  event: string,
  isGone: boolean,
  leave: () => void,
): () => void {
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
