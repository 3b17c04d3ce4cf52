import type { EventEmitter } from 'node:events';
import type { ErrorKind } from '../driver.interface.js';

const SQLSTATE = /^[0-9A-Z]{5}$/;
// The server ends the session: a shutdown, a dropped database, or a limit on idleness or on the transaction.
const ENDS_SESSION = /^(?:57P|25P0[34])/;
// A fault of the connection or of the server, which proves nothing about the statement.
const INCONCLUSIVE = /^(?:08|53|58|XX|40003)/;

/** Classifies an error of node-postgres by its SQLSTATE, as a server translates all the rest. */
export function classifyPostgresError(error: unknown): ErrorKind {
  const { code, severity, syscall, message } = Object(error) as Record<string, unknown>;
  if (severity === undefined || typeof code !== 'string' || !SQLSTATE.test(code)) {
    return syscall || /^Connection terminated/.test(String(message)) ? 'disconnected' : 'other';
  }
  if (code === '40001' || code === '40P01') return 'conflict';
  if (ENDS_SESSION.test(code)) return 'disconnected';
  return INCONCLUSIVE.test(code) ? 'other' : 'rejected';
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

/** Resolves once a client has answered all its queries, and rejects if that takes more than `limit` milliseconds. */
export function waitForPostgresClient(client: EventEmitter, limit: number | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = limit && limit < 2 ** 31 ? setTimeout(() => settle(leftBusy(limit)), limit) : undefined;
    const onEnd = (): void => settle(new Error('Connection terminated'));
    function settle(error?: Error): void {
      clearTimeout(timer);
      client.off('drain', settle).off('end', onEnd);
      if (error) reject(error);
      else resolve();
    }
    client.on('drain', settle).on('end', onEnd);
  });
}

function leftBusy(limit: number): Error {
  return new Error(
    `Connection terminated: it was still busy with an earlier query after ${limit} ms. Either the database has ` +
      'gone silent, or some code released its client before its query had ended.',
  );
}
