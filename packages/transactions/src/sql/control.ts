import { isCompound, readingsOf } from './text/readings.js';
import { type Dialect, fold, hasPair, isIdentifier, keyAt, type Token, words } from './text/token.js';

export type Control = 'explicit' | 'implicit' | undefined;

const EXPLICIT = words('begin commit end rollback abort savepoint release xa');
const COMMITS_FIRST = words(`
  alter backup cache change check clone flush grant import install lock optimize rename repair reset revoke shutdown
  start stop truncate uninstall unlock`);
// The words after which a statement can begin in a compound one. A handler's comes after its list of conditions.
const BEFORE_STATEMENT = words('; then else do loop repeat begin atomic sqlexception sqlwarning found');

export function worseControl(one: Control, other: Control): Control {
  return one === 'explicit' ? one : (other ?? one);
}

/** Whether one statement would begin or end a transaction or savepoint, and how. */
export function controlOf(tokens: readonly Token[], dialect: Dialect): Control {
  if (dialect === 'mysql') return mysqlControl(tokens, true);
  const { key } = tokens[0];
  const isPrepare = key === 'prepare' && keyAt(tokens, 1) === 'transaction' && tokens[2]?.kind === 'string';
  return EXPLICIT.has(key) || key === 'start' || isPrepare ? 'explicit' : undefined;
}

function mysqlControl(tokens: readonly Token[], mayPrepare: boolean): Control {
  if (!isCompound(tokens)) return simpleControl(tokens, mayPrepare);
  let control: Control;
  let from = 0;
  let isInHandler = false;
  for (let at = 1; at <= tokens.length; at++) {
    const before = tokens[at - 1];
    if (before.key === 'handler' || before.key === ';') isInHandler = before.key === 'handler';
    const isStart = BEFORE_STATEMENT.has(before.key) || (isInHandler && before.kind !== 'symbol');
    if (at < tokens.length && !isStart) continue;
    // A few tokens more, as the word that ended this piece may be the first of a longer statement.
    const piece = tokens.slice(from, at + 4);
    const opensBlock = piece[0].key === 'begin' && !/^(?:;|work)$/.test(keyAt(piece, 1));
    if (!opensBlock && piece[0].key !== 'end') control = worseControl(control, simpleControl(piece, mayPrepare));
    from = at;
  }
  return setsAutocommit(tokens) ? 'explicit' : control;
}

function simpleControl(whole: readonly Token[], mayPrepare: boolean): Control {
  const tokens = withoutSettings(whole);
  const [first, second] = [keyAt(tokens, 0), keyAt(tokens, 1)];
  if (EXPLICIT.has(first) || (first === 'start' && second === 'transaction')) return 'explicit';
  if (first === 'set' && setsAutocommit(tokens)) return 'explicit';
  if (first === 'prepare' || (first === 'execute' && second === 'immediate')) {
    return mayPrepare ? preparedControl(tokens.slice(first === 'prepare' ? 3 : 2)) : undefined;
  }
  return commitsFirst(tokens, first, second) ? 'implicit' : undefined;
}

function commitsFirst(tokens: readonly Token[], first: string, second: string): boolean {
  switch (first) {
    case 'create': {
      const at = second === 'or' ? 3 : 1;
      return keyAt(tokens, at) !== 'temporary' || keyAt(tokens, at + 1) !== 'table';
    }
    case 'drop':
      return second !== 'temporary' && second !== 'prepare';
    case 'analyze':
      return /^(?:tables?|local|no_write_to_binlog)$/.test(second);
    case 'load':
      return second === 'index';
    case 'set':
      return second === 'password' || hasPair(tokens, ',', 'password') || hasPair(tokens, 'default', 'role');
    default:
      return COMMITS_FIRST.has(first) && second !== '(';
  }
}

function setsAutocommit(tokens: readonly Token[]): boolean {
  return tokens.some(
    (token, at) => isIdentifier(token) && fold(token.text) === 'autocommit' && /^[:=]$/.test(keyAt(tokens, at + 1)),
  );
}

/** Text that is computed cannot be read here; the server's transaction status gives it away afterwards. */
function preparedControl(source: readonly Token[]): Control {
  const end = source.findIndex(({ key }) => key === 'using' || key === ';');
  const text = (end < 0 ? source : source.slice(0, end))
    .map(({ kind, text }) => (kind === 'string' || kind === 'name' ? text : ''))
    .join('')
    .replace(/\\([^])/g, (_, char: string) => ('nrt'.includes(char) ? '\n' : char));
  const readings = readingsOf(text, 'mysql');
  if (!readings) return 'implicit';
  return readings
    .flatMap(({ statements }) => statements)
    .reduce<Control>((control, tokens) => worseControl(control, mysqlControl(tokens, false)), undefined);
}

/** The statement that MariaDB's `SET STATEMENT a = 1 FOR` stands before. */
export function withoutSettings(tokens: readonly Token[]): readonly Token[] {
  let from = 0;
  let depth = 0;
  for (let at = 0; at < tokens.length && tokens[from].key === 'set' && keyAt(tokens, from + 1) === 'statement'; at++) {
    const { key } = tokens[at];
    if (key === '(') depth++;
    else if (key === ')') depth--;
    else if (key === 'for' && depth === 0 && at + 1 < tokens.length) from = at + 1;
  }
  return from === 0 ? tokens : tokens.slice(from);
}
