import { Lexer } from '../../sql/text/lexer.js';
import { type Dialect, fold, isIdentifier, keyAt, type Token, words } from '../../sql/text/token.js';
import type { Statement } from '../../sql/statement.js';

/** Values by the lower-case name of their column. */
export type Row = Map<string, string>;

/** Which rows a statement is about. It is a guess from the text, good for a warning and for nothing that must hold. */
export interface Access {
  /** A `lock` is a query that locks its rows, and an `upsert` is an insert that expects that its row may exist. */
  readonly kind: 'read' | 'lock' | 'insert' | 'upsert' | 'update' | 'delete' | 'other';
  /** The first table, in lower case, or nothing. */
  readonly table: string;
  /** What an insert gives its first row. For the others, what the WHERE clause compares for equality. */
  readonly row: Row;
  readonly namesClock: boolean;
}

const MOST_TOKENS = 5000;
const LONGEST_VALUE = 64;
const CLOCK = words('now current_timestamp current_time localtime localtimestamp transaction_timestamp');
const ON_DUPLICATE = words('update conflict ignore');
const BEFORE_TABLE = words('into from only ignore low_priority or replace abort rollback fail');

/** The value of a column as text, so that a parameter, a literal and a result compare equal. */
export function textOf(value: unknown): string {
  // Prisma's adapter for MariaDB wraps a number together with its type.
  const plain: unknown = Object(value).value ?? value;
  if (plain instanceof Date) return String(plain.getTime());
  if (Buffer.isBuffer(plain)) return plain.toString('hex', 0, LONGEST_VALUE);
  return typeof plain === 'object' && plain !== null ? '{}' : String(plain).slice(0, LONGEST_VALUE);
}

/** The value that most likely tells this row from the others of its table. */
export function idOf(table: string, row: Row): string | undefined {
  return row.get('id') ?? row.get(`${table}_id`) ?? row.get(`${table}id`) ?? row.get('uuid');
}

export function accessOf(statement: Statement, sql: string, values: unknown, dialect: Dialect): Access {
  const tokens = tokensOf(sql, dialect);
  const texts = valuesOf(tokens, Array.isArray(values) ? values : [values]);
  const namesClock = tokens.some(({ key }) => CLOCK.has(key));
  const verbAt = statement.effect === 'write' ? tokens.findIndex(isChange) : -1;
  const verb = keyAt(tokens, verbAt);
  if (verb === 'insert' || verb === 'replace') {
    const { table, end } = tableAt(tokens, verbAt + 1);
    const row = keyAt(tokens, end) === 'set' ? equalities(tokens, texts, end) : firstRow(tokens, texts, end);
    const expectsRow = verb === 'replace' || tokens.some(({ key }) => ON_DUPLICATE.has(key));
    return { kind: expectsRow ? 'upsert' : 'insert', table, row, namesClock };
  }
  const whereAt = tokens.findIndex(({ key }) => key === 'where');
  const row = equalities(tokens, texts, whereAt < 0 ? tokens.length : whereAt);
  if (verb === 'update' || verb === 'delete') {
    return { kind: verb, table: tableAt(tokens, verbAt + 1).table, row, namesClock };
  }
  const fromAt = tokens.findIndex(({ key }, at) => key === 'from' && isIdentifier(tokens[at + 1]));
  const kind = statement.locks ? 'lock' : statement.effect === 'write' ? 'other' : 'read';
  return { kind, table: fromAt < 0 || kind === 'other' ? '' : tableAt(tokens, fromAt).table, row, namesClock };
}

/** The beginning of the first statement, as a server with the usual settings reads it. */
function tokensOf(sql: string, dialect: Dialect): Token[] {
  const tokens: Token[] = [];
  const sink = { needsText: false, add: (token: Token) => token.key !== ';' && tokens.push(token) < MOST_TOKENS };
  const mode = { escapesIn: dialect === 'mysql' ? `'"` : '', runs: [] };
  new Lexer(sql, dialect, mode, sink, { hasEscapes: false, conditions: new Set() }).read();
  return tokens;
}

function isChange({ key }: Token, at: number, tokens: readonly Token[]): boolean {
  const startsStatement = at === 0 || (tokens[0].key === 'with' && /^[()]$/.test(keyAt(tokens, at - 1)));
  return startsStatement && /^(?:insert|replace|update|delete)$/.test(key);
}

/** For each token, the value that it stands for, if it is a parameter or a literal. */
function valuesOf(tokens: readonly Token[], values: readonly unknown[]): (string | undefined)[] {
  let next = 0;
  return tokens.map(({ kind, text, key }, at) => {
    if (text === '?' && kind === 'symbol') return textOf(values[next++]);
    if (text === '$' && kind === 'value') return textOf(values[Number(tokens[at + 1]?.text) - 1]);
    return kind === 'value' || kind === 'string' || /^(?:true|false|null)$/.test(key) ? textOf(text) : undefined;
  });
}

function tableAt(tokens: readonly Token[], from: number): { table: string; end: number } {
  let at = from;
  while (BEFORE_TABLE.has(keyAt(tokens, at))) at++;
  while (keyAt(tokens, at + 1) === '.') at += 2;
  return { table: isIdentifier(tokens[at]) ? fold(tokens[at].text) : '', end: at + 1 };
}

/** Each `column = value` and the first value of each `column IN (...)`. */
function equalities(tokens: readonly Token[], texts: readonly (string | undefined)[], from: number): Row {
  const row: Row = new Map();
  for (let at = from; at < tokens.length; at++) {
    const operator = keyAt(tokens, at + 1);
    const value = operator === '=' ? texts[at + 2] : operator === 'in' ? texts[at + 3] : undefined;
    const column = fold(tokens[at].text);
    if (value !== undefined && isIdentifier(tokens[at]) && !row.has(column)) row.set(column, value);
  }
  return row;
}

/** Pairs `(a, b)` with `VALUES (1, 2)`. A column that is left to its default has no entry. */
function firstRow(tokens: readonly Token[], texts: readonly (string | undefined)[], from: number): Row {
  const valuesAt = tokens.findIndex(({ key }, at) => key === 'values' && keyAt(tokens, at - 1) === ')');
  if (valuesAt < 0) return new Map();
  const columns = itemsAt(
    tokens,
    tokens.findIndex(({ key }, at) => at >= from && key === '('),
  );
  const given = itemsAt(tokens, valuesAt + 1);
  return new Map(
    columns.flatMap((column, index): [string, string][] =>
      keyAt(tokens, given[index]) === 'default' ? [] : [[fold(tokens[column].text), texts[given[index]] ?? '']],
    ),
  );
}

/** Where each item of the list in the parentheses that open at `from` begins. */
function itemsAt(tokens: readonly Token[], from: number): number[] {
  const items = [];
  for (let at = from, depth = 0; at < tokens.length - 1; at++) {
    const { key } = tokens[at];
    if (key === '(') depth++;
    if (depth === 0 || (key === ')' && --depth === 0)) break;
    if (depth === 1 && (key === ',' || at === from)) items.push(at + 1);
  }
  return items;
}
