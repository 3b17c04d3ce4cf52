import { randomBytes } from 'node:crypto';
import { logWarning } from '../../log.js';
import { encodeStatement } from '../postgres-messages.js';
import type { PostgresWire } from '../postgres-wire.js';

/**
 * What is at the other end of a connection: a server session of its `own`, a pooler that keeps `track` of prepared
 * statements, or a pooler that passes them on to a session which the next transaction may not get.
 */
export type SessionKind = 'own' | 'tracked' | 'untracked';

const NAME = 'nest_execution_probe';
// A pooler makes up the process id that it gives a client. One that tracks statements gives them names of its own.
const PROBE = encodeStatement(
  'SELECT pg_catalog.pg_backend_pid(), EXISTS (SELECT FROM pg_catalog.pg_prepared_statements WHERE name = $1)',
  [NAME],
  NAME,
);

const warned = new Set<string>();

/** Asks in the round trip of the next query, which must be one that takes a snapshot anyway. */
export function askSessionKind(wire: PostgresWire, answered: (kind: SessionKind) => void): void {
  wire.sendAhead(PROBE, (_, row) => {
    if (!row) return;
    const [pid, hasOurName] = row;
    const { processID, host, port } = wire.client;
    const kind = pid === String(processID) ? 'own' : hasOurName === 't' ? 'untracked' : 'tracked';
    if (kind === 'untracked') warnOnce(`${host}:${port}`);
    answered(kind);
  });
}

function warnOnce(address: string): void {
  if (warned.has(address)) return;
  warned.add(address);
  logWarning(
    `The option prepare has no effect on ${address}: a pooler there does not keep track of prepared statements.\n` +
      'Set max_prepared_statements on PgBouncer 1.21 or later, connect to the server directly, or remove the option.',
  );
}

let generation = randomBytes(4).toString('hex');

/** A pooler shares one statement among all who send the same text, so only another text gets a fresh one. */
export function pooledText(text: string, types: string): string {
  return `${text}\n/* ${generation} ${types} */`;
}

/** For when a pooler's statement has turned out to be stale. */
export function renewPooledTexts(): void {
  generation = randomBytes(4).toString('hex');
}
