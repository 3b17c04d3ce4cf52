import type { Readable } from 'node:stream';
import type { DriverConnection } from '../driver.interface.js';
import { type Dialect, scanStatement } from '../sql/statement.js';
import type { View } from './view.js';
import { misuseOf } from './misuse.js';

export type Server = 'postgres' | 'mysql';
export type Send<T> = (connection: DriverConnection) => Promise<T>;
export type OpenRows = (connection: DriverConnection) => Readable;

/** Where the statements of a stand-in client go. The client knows the driver's forms of a call, and nothing else. */
export interface Sender {
  /** `values` are the parameters that `send` passes along. */
  send<T>(sql: string, send: Send<T>, values?: unknown): Promise<T>;
  stream(sql: string, open: OpenRows, isPiped: () => boolean): Promise<Readable>;
  /** With `discard`, the connection must not be used again. */
  release?(discard: boolean): void;
}

/** Sends each statement wherever a view says, unless it would seem to work there and would not. */
export class ViewSender implements Sender {
  constructor(
    readonly view: View,
    readonly server: Dialect,
  ) {}

  send<T>(sql: string, send: Send<T>, values?: unknown): Promise<T> {
    const misuse = misuseOf(scanStatement(sql, this.server), this.server, this.view);
    return misuse ? Promise.reject(misuse) : this.view.execute(sql, send, values);
  }

  stream(sql: string, open: OpenRows, isPiped: () => boolean): Promise<Readable> {
    return streamOn(this.view, sql, open, isPiped);
  }
}

export function streamOn(view: View, sql: string, open: OpenRows, isPiped: () => boolean): Promise<Readable> {
  // The end of a transaction can cut only a stream that has opened.
  const opened = view.expect('a stream that is opening');
  return view.stream(sql, open, isPiped).finally(opened);
}

/** The text of a query in any form that a database client takes. */
export function textOf(query: unknown): string | undefined {
  if (typeof query === 'string') return query;
  const { sql, text, cursor } = Object(query);
  const found: unknown = text ?? sql ?? cursor?.text;
  return typeof found === 'string' ? found : undefined;
}
