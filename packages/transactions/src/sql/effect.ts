import { withoutSettings } from './control.js';
import { type Query, QueryReader } from './query.js';
import { type Dialect, fold, keyAt, type Token, words } from './text/token.js';

const QUERIES = words('select with values table (');
const CHANGES = words('insert update delete replace');
const EXPLAINS = words('explain describe desc');
const EXPLAIN_OPTIONS = words('analyze analyse verbose extended partitions query plan format = json tree traditional');
const SETS_UP = words('set reset fetch move close');
const SET_CONFIG = /^(?:pg_catalog\.)?set_config$/;
const BEYOND_SESSION = words('global persist persist_only password statement autocommit');
const READING_PRAGMAS = words(`
  collation_list compile_options database_list foreign_key_check foreign_key_list function_list index_info index_list
  index_xinfo integrity_check quick_check table_info table_list table_xinfo`);

/** What one statement reads and calls, or nothing if it is no kind of query. */
export function queryOf(whole: readonly Token[], dialect: Dialect): Query | undefined {
  const isMysql = dialect === 'mysql';
  const tokens = isMysql ? withoutSettings(whole) : whole;
  const { key } = tokens[0];
  const read = (part: readonly Token[]) => new QueryReader(part, dialect).read();
  if (QUERIES.has(key)) return tokens === whole ? read(tokens) : local(read(tokens));
  if (key === 'show' || (isMysql && (key === 'do' || key === 'help'))) return local(read(tokens));
  if (key === 'pragma')
    return READING_PRAGMAS.has(keyAt(tokens, 1)) && keyAt(tokens, 2) !== '.' ? local(read([])) : undefined;
  if (!EXPLAINS.has(key) && !(isMysql && key === 'analyze')) return undefined;

  const start = explainedAt(tokens);
  const explained = tokens.slice(start);
  // SQLite carries out some pragmas while it prepares them.
  if (keyAt(explained, 0) === 'pragma') return undefined;
  if (!tokens.slice(0, start).some(runsIt)) {
    const query = local(read(explained));
    return { ...query, writes: false, needsReadWrite: isMysql && (query.writes || CHANGES.has(keyAt(explained, 0))) };
  }
  const isQuery = QUERIES.has(keyAt(explained, 0)) && !(key === 'analyze' && explained[0].key === 'table');
  return isQuery ? local(read(explained)) : undefined;
}

/** Whether one statement that is no plain read only sets something up, or works a cursor. */
export function onlySetsUp(tokens: readonly Token[], query: Query | undefined, dialect: Dialect): boolean {
  const { key } = tokens[0];
  if (dialect === 'postgres') {
    if (query) return !query.writes && query.calls.every((call) => SET_CONFIG.test(call));
    return key === 'declare' ? !new QueryReader(tokens, dialect).read().writes : SETS_UP.has(key);
  }
  if (dialect !== 'mysql' || key !== 'set' || tokens.some(({ key }) => BEYOND_SESSION.has(key))) return false;
  const { writes, calls } = new QueryReader(tokens, dialect).read();
  return !writes && calls.length === 0;
}

function local(query: Query): Query {
  return { ...query, isLocal: true };
}

function explainedAt(tokens: readonly Token[]): number {
  if (keyAt(tokens, 1) === '(' && !QUERIES.has(keyAt(tokens, 2))) return tokens.findIndex(({ key }) => key === ')') + 1;
  let at = 1;
  while (EXPLAIN_OPTIONS.has(keyAt(tokens, at)) || (at < tokens.length && keyAt(tokens, at - 1) === '=')) at++;
  return at;
}

function runsIt({ text, isEscaped }: Token, at: number, options: readonly Token[]): boolean {
  return (
    isEscaped === true || (/^analy[sz]e$/.test(fold(text)) && !/^(?:false|off|0)$/i.test(options[at + 1]?.text ?? ''))
  );
}
