import { type Dialect, fold, isIdentifier, keyAt, type Token, words } from './text/token.js';
import { VOCABULARY } from './vocabulary.js';

/** What the text of a query shows. */
export interface Query {
  writes: boolean;
  /** Its result may depend on the transaction or the session that it runs in. */
  isLocal: boolean;
  /** It changes nothing, yet a read-only transaction refuses it. */
  needsReadWrite: boolean;
  /** The functions that it calls and that are not known, with their schemas. */
  readonly calls: string[];
  readonly relations: Set<string>;
}

/** The text between one pair of parentheses. */
interface Level {
  clause: 'with' | 'from' | undefined;
  /** It is an item of a FROM clause, so an alias may follow. */
  readonly isItem: boolean;
}

/**
 * What a name would be at this point, where it is not part of an expression. A `label` is a type or a new name, even
 * if it is spelled like a keyword; an `alias` is one unless it is a keyword.
 */
type Role = 'relation' | 'label' | 'alias' | undefined;

const WRITES = words('insert update delete merge replace');
const BEFORE_RELATION = words('from join table');
const AFTER_FROM = words('select where group order');
const CATALOGS = /^(?:pg_|sqlite_|pragma_|(?:information_schema|performance_schema|sys|mysql|temp)$)/;
const CLOCK_WORD = /(?<![a-z])(?:now|today|tomorrow|yesterday)(?![a-z])/i;
const LONGEST_POSTGRES_NAME = 63;

/** Whether PostgreSQL, given `text` for a date or a time, would take it from the start of the transaction. */
export function namesTheClock(text: string): boolean {
  return CLOCK_WORD.test(text);
}

/** Walks once through a statement that begins as a query. It follows no more of the grammar than tells names apart. */
export class QueryReader {
  readonly #query: Query = { writes: false, isLocal: false, needsReadWrite: false, calls: [], relations: new Set() };
  readonly #outer: Level[] = [];
  #level: Level = { clause: undefined, isItem: false };
  #role: Role;
  #at = 0;

  constructor(
    private readonly tokens: readonly Token[],
    private readonly dialect: Dialect,
  ) {}

  read(): Query {
    for (; this.#at < this.tokens.length; this.#at++) {
      const token = this.tokens[this.#at];
      const role = this.#role;
      this.#role = undefined;
      if (role !== 'label' && VOCABULARY[this.dialect].localWords.has(token.key)) this.#query.isLocal = true;
      if (token.kind === 'symbol') this.#symbol(token.key, role);
      else if (isIdentifier(token)) this.#identifier(token, role);
      // SQLite takes a string for a name where only a name can stand.
      else if (role === 'relation' && this.dialect === 'sqlite' && token.kind === 'string') this.#name(role);
      else if (token.kind === 'string' && this.dialect === 'postgres') {
        this.#query.isLocal ||= token.isEscaped === true || namesTheClock(token.text);
      }
    }
    return this.#query;
  }

  #key(offset: number): string {
    return keyAt(this.tokens, this.#at + offset);
  }

  #symbol(key: string, role: Role): void {
    const { clause, isItem } = this.#level;
    if (key === '(' || key === '[') {
      if (clause === 'with' && WRITES.has(this.#key(1))) this.#query.writes = true;
      this.#outer.push(this.#level);
      this.#level = {
        clause: role === 'relation' ? 'from' : undefined,
        isItem: role === 'relation' || role === 'alias',
      };
      if (role === 'relation') this.#role = role;
    } else if (key === ')' || key === ']') {
      this.#level = this.#outer.pop() ?? this.#level;
      if (isItem) this.#role = 'alias';
    } else if (key === ',') this.#role = clause === 'from' ? 'relation' : clause === 'with' ? 'label' : undefined;
    else if (key === '::') this.#role = 'label';
    else if (key === '.') this.#role = role;
    // ODBC's escapes: `{ OJ a LEFT JOIN b }`, `{ fn now() }`. The client fills in a `?`, perhaps with a name.
    else if (key === '{' || (key === '?' && role === 'relation' && this.#key(-1) === 'from'))
      this.#query.isLocal = true;
  }

  #identifier({ key }: Token, role: Role): void {
    if (role === 'label' || !this.#keyword(key, role)) this.#name(role);
  }

  #keyword(key: string, role: Role): boolean {
    const level = this.#level;
    const query = this.#query;
    if (key === 'into' || (level.clause === 'with' && WRITES.has(key))) query.writes = true;
    if (key === 'for' || key === 'lock') this.#lock();

    if (key === 'as' || key === 'into') this.#role = 'label';
    else if (key === 'with' && (this.#at === 0 || this.#key(-1) === '(')) {
      level.clause = 'with';
      if (this.#key(1) === 'recursive' && this.#key(2) !== 'as') this.#at++;
      this.#role = 'label';
    } else if (BEFORE_RELATION.has(key) || (key === 'straight_join' && this.dialect === 'mysql')) {
      if (key === 'from' && this.#key(-1) === 'distinct' && /^(?:is|not)$/.test(this.#key(-2))) return true;
      if (key === 'from' || key === 'table') level.clause = 'from';
      this.#role = 'relation';
    } else if (AFTER_FROM.has(key)) {
      // An index hint, `FOR ORDER BY`, is still in the FROM clause.
      if (this.#key(-1) !== 'for') level.clause = undefined;
    } else if (role === 'relation' && this.#isPrefix(key)) this.#role = role;
    else if (key === 'in' && this.dialect === 'sqlite' && this.#key(1) !== '(') this.#role = 'relation';
    else return false;
    return true;
  }

  #isPrefix(key: string): boolean {
    if (key === 'only') return this.dialect === 'postgres';
    return key === 'lateral' && (this.dialect === 'postgres' || this.#key(1) === '(');
  }

  #lock(): void {
    const next = this.#key(1);
    if (this.#key(0) === 'lock') this.#query.isLocal ||= next === 'in';
    else if (next === 'update' || next === 'no') this.#query.writes = true;
    else if (next === 'share' || next === 'key') {
      this.#query.isLocal = true;
      this.#query.needsReadWrite ||= this.dialect === 'postgres';
    } else if (next === 'system_time') this.#query.isLocal = true;
    else if (this.dialect === 'mysql' && this.#key(-1) === 'value') this.#query.calls.push('nextval');
  }

  /** Reads a name with its qualifiers. */
  #name(role: Role): void {
    const { tokens, dialect } = this;
    const parts = [tokens[this.#at]];
    while (this.#key(1) === '.' && (isIdentifier(tokens[this.#at + 2]) || tokens[this.#at + 2]?.kind === 'string')) {
      parts.push(tokens[(this.#at += 2)]);
    }
    if (role === 'label') return;
    const last = parts[parts.length - 1];
    if (this.#key(1) === '(') {
      if (role !== 'alias' || this.#level.clause !== 'from' || parts.length > 1) this.#call(parts);
      if (role === 'relation') this.#role = 'alias';
    } else if (role === 'relation') this.#relation(parts, last);
    // Sequences in MariaDB's Oracle mode.
    else if (dialect === 'mysql' && parts.length > 1 && /^(?:next|curr)val$/i.test(last.text)) this.#call(parts);
  }

  #call(parts: readonly Token[]): void {
    const { pure, local } = VOCABULARY[this.dialect];
    const key = parts.length === 1 ? parts[0].key : '';
    if (local.has(key)) this.#query.isLocal = true;
    else if (!pure.has(key)) this.#query.calls.push(parts.map(({ text }) => fold(text)).join('.'));
  }

  #relation(parts: readonly Token[], { kind, text, isEscaped }: Token): void {
    const query = this.#query;
    const folded = fold(text);
    const schema = parts.length > 1 ? fold(parts[parts.length - 2].text) : '';
    if (isEscaped || CATALOGS.test(schema) || (folded.includes('_') && CATALOGS.test(folded))) query.isLocal = true;
    if (this.dialect !== 'postgres') {
      // Whether MySQL folds a table's name is a setting of the server.
      query.relations.add(text).add(this.dialect === 'mysql' ? text.toLowerCase() : folded);
    } else if (Buffer.byteLength(text) > LONGEST_POSTGRES_NAME) query.isLocal = true;
    else query.relations.add(kind === 'word' ? folded : text);
  }
}
