import { withoutSettings } from '../control.js';
import { readingsOf } from '../text/readings.js';
import { type Dialect, fold, hasPair, isIdentifier, keyAt, type Token, words } from '../text/token.js';
import { callsIn } from './calls.js';
import { changeByCall, changesBySet, type SettingChange } from './settings.js';

/** What a text leaves in its transaction or its session, besides rows. */
export interface Traces {
  /** It changes the session in another way than by one of `settings`. */
  changesSession: boolean;
  locks: boolean;
  /** It may release a lock of the session, whatever else it does. */
  unlocks: boolean;
  notifies: boolean;
  setsConstraints: boolean;
  /** It asks for the id that the session made last. */
  asksLastId: boolean;
  /** It asks how many rows the statement before it changed. */
  asksRowCount: boolean;
  /** It counts rows for a FOUND_ROWS() that is to follow. */
  countsRows: boolean;
  readonly settings: SettingChange[];
  /** The cursors that it declares and that a commit closes. */
  readonly cursors: string[];
  /** The temporary tables that it creates. */
  readonly tables: { readonly name: string; readonly onCommit: 'drop' | 'delete' | 'preserve' }[];
}

const POSTGRES_SESSION = words('discard prepare deallocate listen unlisten load');
const MYSQL_SESSION = words('use prepare deallocate handler lock');
const ROW_LOCKS = words('update share no key');
const LAST_ID = words('lastval last_insert_id');
const TEMPORARY = words('temp temporary');
const BEFORE_STATEMENT = words('; begin then else loop');

export function tracesOf(statements: readonly (readonly Token[])[], dialect: Dialect): Traces {
  const traces: Traces = {
    changesSession: false,
    locks: false,
    unlocks: false,
    notifies: false,
    setsConstraints: false,
    asksLastId: false,
    asksRowCount: false,
    countsRows: false,
    settings: [],
    cursors: [],
    tables: [],
  };
  for (const tokens of statements) {
    if (dialect === 'postgres') readPostgres(tokens, traces);
    else if (dialect === 'mysql') readMysql(withoutSettings(tokens), traces);
  }
  return traces;
}

function readCallsAndLocks(tokens: readonly Token[], dialect: Dialect, traces: Traces): void {
  for (const call of callsIn(tokens, dialect)) {
    if (call.name === 'set_config') traces.settings.push(changeByCall(tokens, call));
    else if (call.name === 'pg_notify') traces.notifies = true;
    else if (/unlock|release/.test(call.name)) traces.unlocks = true;
    else traces.locks = true;
  }
  tokens.forEach(({ key }, at) => {
    const isCall = keyAt(tokens, at + 1) === '(';
    const hasNoArguments = isCall && keyAt(tokens, at + 2) === ')';
    traces.asksLastId ||= key === 'currval' ? isCall : hasNoArguments && LAST_ID.has(key);
    traces.asksRowCount ||= hasNoArguments && key === 'row_count';
    traces.countsRows ||= key === 'sql_calc_found_rows';
  });
  traces.locks ||= tokens.some(
    ({ key }, at) =>
      (key === 'for' && ROW_LOCKS.has(keyAt(tokens, at + 1))) ||
      (key === 'lock' && (at === 0 || keyAt(tokens, at + 1) === 'in')),
  );
}

function readPostgres(tokens: readonly Token[], traces: Traces): void {
  const [first, second] = [tokens[0].key, keyAt(tokens, 1)];
  if (first === 'do') return readBlock(tokens, traces);
  if (first === 'create') readCreate(tokens, traces);
  else if (first === 'set' && second === 'constraints') traces.setsConstraints = true;
  else if (first === 'set' || first === 'reset') traces.settings.push(...changesBySet(tokens, 0));
  else if (first === 'notify') traces.notifies = true;
  else if (first === 'declare' && tokens.length > 1) {
    if (hasPair(tokens, 'with', 'hold')) traces.changesSession = true;
    else traces.cursors.push(nameOf(tokens[1]));
  } else traces.changesSession ||= POSTGRES_SESSION.has(first) || selectsIntoTemporary(tokens);
  // A definition only stores the calls in it.
  const isDefinition = first === 'prepare' || first === 'alter' || (first === 'create' && tableNameAt(tokens) < 0);
  if (!isDefinition) readCallsAndLocks(tokens, 'postgres', traces);
}

/** The statements that are written out in the body of a DO, whether or not it reaches them. */
function readBlock(tokens: readonly Token[], traces: Traces): void {
  for (const { text } of tokens.filter(({ kind }) => kind === 'string')) {
    for (const part of readingsOf(text, 'postgres')?.[0].statements ?? []) {
      const start = part.findIndex(
        ({ key }, at) =>
          /^(?:set|reset|create|notify|lock)$/.test(key) && (at === 0 || BEFORE_STATEMENT.has(part[at - 1].key)),
      );
      readCallsAndLocks(start < 0 ? part : part.slice(0, start), 'postgres', traces);
      if (start >= 0) readPostgres(part.slice(start), traces);
    }
  }
}

function readCreate(tokens: readonly Token[], traces: Traces): void {
  const head = tokens.slice(1, 8);
  const isTemporary = head.slice(0, 3).some(({ key }, at) => TEMPORARY.has(key) && isModifier(keyAt(tokens, at)));
  if (!isTemporary && !head.some(({ text }) => fold(text) === 'pg_temp')) return;
  const action = tokens.find((_, at) => keyAt(tokens, at - 2) === 'on' && keyAt(tokens, at - 1) === 'commit')?.key;
  const onCommit = action === 'drop' || action === 'delete' ? action : 'preserve';
  const name = tokens[tableNameAt(tokens)];
  if (isIdentifier(name)) traces.tables.push({ name: nameOf(name), onCommit });
  traces.changesSession ||= onCommit !== 'drop';
}

function isModifier(key: string): boolean {
  return /^(?:create|replace|global|local)$/.test(key);
}

/** Where the bare name stands in a CREATE TABLE, or -1 if it creates something else. */
function tableNameAt(tokens: readonly Token[]): number {
  let at = 1;
  while (/^(?:global|local|temp|temporary|unlogged)$/.test(keyAt(tokens, at))) at++;
  if (keyAt(tokens, at++) !== 'table') return -1;
  if (keyAt(tokens, at) === 'if' && keyAt(tokens, at + 1) === 'not') at += 3;
  while (keyAt(tokens, at + 1) === '.') at += 2;
  return at;
}

function selectsIntoTemporary(tokens: readonly Token[]): boolean {
  return tokens.some(
    ({ key }, at) =>
      TEMPORARY.has(key) && /^(?:into|local|global)$/.test(keyAt(tokens, at - 1)) && keyAt(tokens, at - 2) !== 'insert',
  );
}

function nameOf({ kind, text }: Token): string {
  return kind === 'word' ? fold(text) : text;
}

function readMysql(tokens: readonly Token[], traces: Traces): void {
  const [first, second] = [tokens[0].key, keyAt(tokens, 1)];
  const isTemporary = first === 'create' && keyAt(tokens, second === 'or' ? 3 : 1) === 'temporary';
  if ((first === 'create' && !isTemporary) || first === 'alter') return;
  readCallsAndLocks(tokens, 'mysql', traces);
  traces.changesSession ||=
    isTemporary ||
    MYSQL_SESSION.has(first) ||
    (first === 'set' && second !== 'transaction') ||
    tokens.some(
      ({ key }, at) =>
        key === '@' &&
        (first === 'call' || first === 'load' || keyAt(tokens, at - 1) === 'into' || keyAt(tokens, at + 1) === ':'),
    );
}
