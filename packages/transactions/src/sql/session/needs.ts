import { type Dialect, fold, hasPair, isIdentifier, keyAt, type Token, words } from '../text/token.js';

const TAKES_LOCK = {
  postgres: /\bpg_(?:try_)?advisory_lock(?:_shared)?\b/i,
  mysql: /\bget_lock\b/i,
  sqlite: undefined,
};
const RELEASES_LOCK = {
  postgres: words('pg_advisory_unlock pg_advisory_unlock_shared pg_advisory_unlock_all'),
  mysql: words('release_lock release_all_locks'),
  sqlite: new Set(),
};
const RUNS_TEXT = words('do execute prepare');
const LEVELS = new Map<string, Level>([
  ['repeatable', 'REPEATABLE READ'],
  ['serializable', 'SERIALIZABLE'],
]);

/** The isolation levels at which a transaction has one snapshot. */
export type Level = 'REPEATABLE READ' | 'SERIALIZABLE';

export function takesSessionLock(tokens: readonly Token[], dialect: Dialect): boolean {
  const pattern = TAKES_LOCK[dialect];
  if (!pattern) return false;
  const runsText = RUNS_TEXT.has(tokens[0].key);
  return tokens.some(
    (token, at) => (runsText || (isIdentifier(token) && keyAt(tokens, at + 1) === '(')) && pattern.test(token.text),
  );
}

export function releasesSessionLock(call: string, dialect: Dialect): boolean {
  return RELEASES_LOCK[dialect].has(call.replace(/^pg_catalog\./, ''));
}

export function needsSession(tokens: readonly Token[], dialect: Dialect): boolean {
  const { key } = tokens[0];
  if (dialect === 'mysql') return key === 'handler';
  return key === 'listen' || key === 'unlisten' || (key === 'declare' && hasPair(tokens, 'with', 'hold'));
}

/** The level that PostgreSQL's SET TRANSACTION names. MySQL's is for the next transaction. */
export function isolationSetBy(tokens: readonly Token[], dialect: Dialect): Level | undefined {
  if (dialect !== 'postgres' || tokens[0].key !== 'set' || keyAt(tokens, 1) !== 'transaction') return undefined;
  return LEVELS.get(keyAt(tokens, tokens.findIndex(({ key }) => key === 'level') + 1));
}

export function needsAutocommit(tokens: readonly Token[], dialect: Dialect): boolean {
  const [first, second] = [tokens[0].key, keyAt(tokens, 1)];
  if (dialect !== 'postgres') return dialect === 'sqlite' && first === 'vacuum';
  switch (first) {
    case 'vacuum':
      return true;
    case 'create':
    case 'drop':
      return /^(?:database|tablespace|subscription)$/.test(second) || hasPair(tokens, 'index', 'concurrently');
    case 'alter':
      if (second === 'database') return hasPair(tokens, 'set', 'tablespace') || keyAt(tokens, 3) === 'tablespace';
      if (second === 'subscription') return tokens.some(({ key }) => key === 'publication');
      return second === 'system' || (second === 'table' && keyAt(tokens, tokens.length - 1) === 'concurrently');
    case 'reindex': {
      const kind = keyAt(tokens, tokens.findIndex(({ key }) => key === ')') + 1 || 1);
      return /^(?:schema|database|system)$/.test(kind) || tokens.some(({ text }) => fold(text) === 'concurrently');
    }
    case 'cluster':
      return /^(?:cluster|verbose|\))$/.test(keyAt(tokens, tokens.length - 1));
    case 'discard':
      return second === 'all';
    default:
      return (first === 'commit' || first === 'rollback') && second === 'prepared';
  }
}
