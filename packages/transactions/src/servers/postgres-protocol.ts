// What is used of node-postgres below `client.query`.
import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import { scanStatement } from '../sql/statement.js';

export interface Parse {
  readonly text: string;
  readonly name?: string;
}

export interface Bind {
  readonly statement?: string;
  readonly values?: readonly unknown[];
  readonly valueMapper?: (value: unknown, index: number) => unknown;
}

/** The part of a pg client that speaks the protocol. A client of pg-native has none. */
export interface Protocol extends EventEmitter {
  readonly stream: Duplex;
  /** Sends a simple query, which is what pg makes of a text without parameters. */
  query(text: string): void;
  parse(message: Parse): void;
  bind(message: Bind): void;
  describe(message: { type: 'P' | 'S'; name: string }): void;
  execute(message: object): void;
  close(message: { type: 'S'; name: string }): void;
  sync(): void;
}

export interface ProtocolClient extends EventEmitter {
  readonly connection?: Protocol;
  readonly readyForQuery?: boolean;
  readonly host?: string;
  readonly port?: number;
  readonly processID?: number | null;
  readonly connectionParameters?: { readonly query_timeout?: number | false };
  getTransactionStatus?(): string | null;
}

const LONGEST_SCANNED = 16_000;
const PARAMETER_OR_COPY = /\$\d|\bstd(?:in|out)\b/i;

/** Whether `text` does the same in the extended protocol as in a simple query. In doubt it does not. */
export function fitsExtendedProtocol(text: string): boolean {
  if (PARAMETER_OR_COPY.test(text)) return false;
  return !text.includes(';') || (text.length <= LONGEST_SCANNED && !scanStatement(text, 'postgres').isBatch);
}

/** Runs the statement that has just been bound, and ends the round trip. */
export function executeBound(protocol: Protocol): void {
  protocol.describe({ type: 'P', name: '' });
  protocol.execute({});
  protocol.sync();
}
