import type { EventEmitter } from 'node:events';
import type { BeginOptions, ErrorKind } from '../driver.interface.js';

/** One round trip, and nothing that outlasts the transaction, as PgBouncer requires. */
export function postgresBeginSql({ isolation, readOnly, timeout }: BeginOptions): string {
  const begin = `BEGIN${isolation ? ` ISOLATION LEVEL ${isolation}` : ''}${readOnly ? ' READ ONLY' : ''}`;
  // The server would not notice a dropped connection until the statement ends. The margin lets our own error win.
  return timeout ? `${begin}; SET LOCAL statement_timeout = ${Math.min(Math.ceil(timeout) + 50, 2 ** 31 - 1)}` : begin;
}

/** Classifies an error of node-postgres. */
export function classifyPostgresError(error: unknown): ErrorKind {
  const { code = '', severity, syscall, message = '' } = Object(error) as Record<string, string | undefined>;
  if (severity === undefined) return syscall || /^Connection terminated/.test(message) ? 'disconnected' : 'other';
  if (code === '40001' || code === '40P01') return 'conflict';
  if (severity === 'FATAL' || severity === 'PANIC' || code.startsWith('57P')) return 'disconnected';
  return /^(?:08|XX|40003)/.test(code) ? 'other' : 'rejected';
}

interface Watch {
  cause?: unknown;
  onLost?: (cause: unknown) => void;
}

const pools = new WeakSet<EventEmitter>();
const watches = new WeakMap<EventEmitter, Watch>();

function watchOf(client: EventEmitter): Watch {
  const known = watches.get(client);
  if (known) return known;
  const watch: Watch = {};
  watches.set(client, watch);
  client.on('error', (error) => {
    watch.cause ??= error;
    watch.onLost?.(watch.cause);
  });
  return watch;
}

/** A client has no `error` listener between checkout and its borrower's next step, and an error there ends the process. */
export function guardPostgresPool(pool: EventEmitter): void {
  if (pools.has(pool)) return;
  pools.add(pool);
  pool.on('acquire', watchOf);
}

/** Reports the loss of a client, even one that has already happened, until it is called again without a listener. */
export function watchPostgresClient(client: EventEmitter, onLost?: (cause: unknown) => void): void {
  const watch = watchOf(client);
  watch.onLost = onLost;
  if (watch.cause !== undefined) onLost?.(watch.cause);
}

/** What broke a client, if anything has. */
export function lossOfPostgresClient(client: EventEmitter): unknown {
  return watches.get(client)?.cause;
}
