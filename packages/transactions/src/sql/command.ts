import type { IsolationLevel } from '../options/transaction-options.interface.js';
import { type Dialect, fold, isIdentifier, type Token } from './text/token.js';

/** What BEGIN or SET TRANSACTION asks for. A mode that it does not name is absent. */
export interface TransactionModes {
  isolation?: IsolationLevel;
  readOnly?: boolean;
  deferrable?: boolean;
  consistentSnapshot?: boolean;
}

/** A statement that begins, ends or sets up a transaction or a savepoint. A name is as the server compares it. */
export type Command =
  | { readonly kind: 'begin' | 'set-transaction'; readonly modes: Readonly<TransactionModes> }
  | { readonly kind: 'commit' | 'rollback' }
  | { readonly kind: 'savepoint' | 'release' | 'rollback-to'; readonly name: string };

const LONGEST_COMMAND = 40;
const FIRST_WORD = /^(?:begin|start|set|commit|end|rollback|abort|savepoint|release)$/;

const BEGIN = {
  postgres: /^(?:begin(?: work| transaction)?|start transaction)(?= |$)/,
  mysql: /^(?:begin(?: work)?$|start transaction(?= |$))/,
  sqlite: /^begin(?: deferred| immediate| exclusive)?(?: transaction)?$/,
};
const SET_TRANSACTION = /^set transaction(?= )/;
const MODE =
  /(?: ,)? (?:isolation level (serializable|repeatable read|read (?:un)?committed)|read (only|write)|((?:not )?deferrable)|with consistent snapshot)(?= |$)/gy;
const END = /^(commit|end|rollback|abort)(?: work| transaction)?(?: and no chain)?(?: no release)?$/;
const SAVEPOINT = /^(?:(savepoint)|(release)(?: savepoint)?|rollback(?: work| transaction)? to(?: savepoint)?) \S+$/;

/** The command that one statement is. Forms with no counterpart here, such as COMMIT AND CHAIN, give nothing. */
export function commandOf(tokens: readonly Token[], dialect: Dialect): Command | undefined {
  if (tokens.length > LONGEST_COMMAND || !FIRST_WORD.test(tokens[0].key)) return undefined;
  const text = tokens.map(({ key }) => key || '?').join(' ');

  const begin = BEGIN[dialect].exec(text);
  const opening = begin ?? (dialect === 'sqlite' ? null : SET_TRANSACTION.exec(text));
  if (opening) {
    const modes = modesOf(text.slice(opening[0].length));
    return modes && { kind: begin ? 'begin' : 'set-transaction', modes };
  }
  const end = END.exec(text)?.[1];
  if (end === 'commit' || (end === 'end' && dialect !== 'mysql')) return { kind: 'commit' };
  if (end === 'rollback' || (end === 'abort' && dialect === 'postgres')) return { kind: 'rollback' };

  const savepoint = SAVEPOINT.exec(text);
  const last = tokens[tokens.length - 1];
  if (!savepoint || !isIdentifier(last) || last.isEscaped) return undefined;
  const name = dialect === 'postgres' && last.kind === 'name' ? last.text : fold(last.text);
  return { kind: savepoint[1] ? 'savepoint' : savepoint[2] ? 'release' : 'rollback-to', name };
}

function modesOf(text: string): TransactionModes | undefined {
  const modes: TransactionModes = {};
  let read = 0;
  for (const [whole, level, access, deferrable] of text.matchAll(MODE)) {
    if (level) modes.isolation = level.toUpperCase() as IsolationLevel;
    else if (access) modes.readOnly = access === 'only';
    else if (deferrable) modes.deferrable = deferrable === 'deferrable';
    else modes.consistentSnapshot = true;
    read += whole.length;
  }
  return read === text.length ? modes : undefined;
}
