import { type Dialect, fold, type Token } from './token.js';

/** What the server's settings and version decide about a text, and the client cannot see. */
export interface Mode {
  /** The quotes within which a backslash escapes the next character. */
  readonly escapesIn: string;
  /** The openings of the conditional comments that the server runs, such as `!50700`. */
  readonly runs: readonly string[];
}

/** Takes the tokens of a text as they are found. */
export interface TokenSink {
  /** Otherwise a long string may be cut short. */
  readonly needsText: boolean;
  /** Gives whether to go on. */
  add(token: Token): boolean;
}

/** What a text turned out to hold that another mode would read differently. */
export interface Doubts {
  hasEscapes: boolean;
  /** The openings of conditional comments. */
  readonly conditions: Set<string>;
}

/** Each one doubles the number of ways to read a text. */
export const MOST_CONDITIONS = 3;

const SHORT_TEXT = 100;
const WORD = /[\w$\u0080-\uffff]+/y;
const NUMBER = /(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?/iy;
const DOLLAR_QUOTE = /\$(?:[a-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/iy;
const EXECUTABLE_COMMENT = /\/\*M?!(?:\d{5,6})?/y;
const USER_VARIABLE = /@[\w$.\u0080-\uffff]*/y;
const SQLITE_PARAMETER = /[:@$#][\w$\u0080-\uffff]+/y;
const REST_OF_LINE = { postgres: /[^\n\r]*/y, mysql: /[^\n]*/y, sqlite: /[^\n]*/y };

/** Cuts a text into tokens as the server does, in one pass. An unclosed quote or comment gives a last token `\`. */
export class Lexer {
  #last: Token | undefined;
  #isStopped = false;
  #parameters = 0;
  #at = 0;
  #isInExecutableComment = false;

  constructor(
    private readonly sql: string,
    private readonly dialect: Dialect,
    private readonly mode: Mode,
    private readonly sink: TokenSink,
    private readonly doubts: Doubts,
  ) {}

  read(): void {
    while (this.#at < this.sql.length && !this.#isStopped) {
      const char = this.sql[this.#at];
      if (char <= ' ' || (char === '\ufeff' && this.dialect === 'sqlite')) this.#at++;
      else if (char === ',' || char === '(' || char === ')') this.#symbol(char);
      else if (!this.#comment(char) && !this.#quoted(char) && !this.#value(char) && !this.#word()) this.#symbol(char);
    }
  }

  #add(token: Token): void {
    this.#last = token;
    this.#isStopped = !this.sink.add(token);
  }

  #peek(pattern: RegExp): string {
    pattern.lastIndex = this.#at;
    return pattern.test(this.sql) ? this.sql.slice(this.#at, pattern.lastIndex) : '';
  }

  #take(kind: Token['kind'], text: string, key = ''): boolean {
    if (text === '') return false;
    this.#add({ kind, text, key });
    this.#at += text.length;
    return true;
  }

  #fail(): true {
    this.#take('symbol', '\\', '\\');
    this.#at = this.sql.length;
    return true;
  }

  #comment(char: string): boolean {
    const next = this.sql[this.#at + 1];
    if (char === '/' && next === '*') return this.#blockComment();
    if (char === '*' && next === '/' && this.#isInExecutableComment) {
      this.#isInExecutableComment = false;
      this.#at += 2;
      return true;
    }
    const isMysql = this.dialect === 'mysql';
    if (char === '-' && next === '-') {
      const third = this.sql[this.#at + 2] ?? ' ';
      if (isMysql && third > ' ' && third !== '\x7f') return false;
    } else if (char !== '#' || !isMysql) return false;
    this.#at += this.#peek(REST_OF_LINE[this.dialect]).length;
    return true;
  }

  #blockComment(): true {
    const opening = this.dialect === 'mysql' ? this.#peek(EXECUTABLE_COMMENT) : '';
    const { conditions } = this.doubts;
    if (opening.length > 3 && conditions.size <= MOST_CONDITIONS) conditions.add(opening.slice(2));
    if (opening === '/*!' || (opening !== '' && this.mode.runs.includes(opening.slice(2)))) {
      this.#isInExecutableComment = true;
      this.#at += opening.length;
      return true;
    }
    // MySQL lets a conditional comment that it skips hold one more.
    const deepest = this.dialect === 'postgres' ? Infinity : opening === '' ? 1 : 2;
    const { sql } = this;
    let depth = 1;
    let at = this.#at + 2;
    for (; depth > 0 && at < sql.length; at++) {
      const step = sql.startsWith('*/', at) ? -1 : depth < deepest && sql.startsWith('/*', at) ? 1 : 0;
      depth += step;
      if (step !== 0) at++;
    }
    this.#at = at;
    return depth > 0 && this.dialect === 'postgres' ? this.#fail() : true;
  }

  #quoted(char: string): boolean {
    if (char === "'") return this.#until(char, 'string', this.mode.escapesIn.includes(char));
    // Where MySQL takes this for a string, reading it as a name only finds more.
    if (char === '"') return this.#until(char, 'name', this.mode.escapesIn.includes(char));
    if (this.dialect === 'postgres') return char === '$' ? this.#dollarQuoted() : this.#prefixed(char);
    // MariaDB knows brackets in its MSSQL mode, and refuses them otherwise.
    return (char === '`' || char === '[') && this.#until(char === '[' ? ']' : char, 'name', false);
  }

  #prefixed(char: string): boolean {
    const next = this.sql[this.#at + 1];
    if (next === "'" && 'eEbBxX'.includes(char)) {
      this.#at++;
      return this.#until(next, 'string', char === 'e' || char === 'E');
    }
    if (next !== '&' || (char !== 'u' && char !== 'U')) return false;
    const quote = this.sql[this.#at + 2];
    if (quote !== "'" && quote !== '"') return false;
    this.#at += 2;
    return this.#until(quote, quote === '"' ? 'name' : 'string', false, true);
  }

  #until(quote: string, kind: 'string' | 'name', hasEscapes: boolean, isEscaped = false): true {
    const { sql } = this;
    const canDouble = quote !== ']' || this.dialect === 'mysql';
    let text = '';
    let from = this.#at + 1;
    for (let at = from; at < sql.length; at++) {
      const char = sql[at];
      if (char === '\\') {
        // On MySQL a backslash matters here only if it decides where the quote ends.
        this.doubts.hasEscapes ||= this.dialect === 'mysql' ? hasEscapes && sql[at + 1] === quote : !hasEscapes;
        if (!hasEscapes) continue;
        isEscaped = true;
        at++;
      } else if (char === quote) {
        const isDoubled = canDouble && sql[at + 1] === quote;
        if (text.length < SHORT_TEXT || this.sink.needsText) text += sql.slice(from, isDoubled ? at + 1 : at);
        this.#at = at + 1;
        if (!isDoubled && !(kind === 'string' && this.#continues())) {
          this.#add({ kind, text, key: '', isEscaped });
          return true;
        }
        at = this.#at;
        from = at + 1;
      }
    }
    return this.#fail();
  }

  /** PostgreSQL joins strings that a line break separates, and reads the second by the rules of the first. */
  #continues(): boolean {
    if (this.dialect !== 'postgres') return false;
    let hasBreak = false;
    for (;;) {
      const char = this.sql[this.#at];
      if (char === '\n' || char === '\r') hasBreak = true;
      if (char <= ' ') this.#at++;
      else if (char !== '-' || !this.#comment(char)) return hasBreak && char === "'";
    }
  }

  #dollarQuoted(): boolean {
    const tag = this.#peek(DOLLAR_QUOTE);
    if (tag === '') return this.#take('value', '$');
    const from = this.#at + tag.length;
    const end = this.sql.indexOf(tag, from);
    if (end < 0) return this.#fail();
    this.#add({ kind: 'string', text: this.sql.slice(from, end), key: '' });
    this.#at = end + tag.length;
    return true;
  }

  #value(char: string): boolean {
    if (char === '.' || (char >= '0' && char <= '9')) return this.#number(char);
    if (this.dialect === 'sqlite') return this.#take('value', this.#peek(SQLITE_PARAMETER));
    if (this.dialect !== 'mysql') return false;
    const next = this.sql[this.#at + 1];
    if (char === '@')
      return next === '@' ? this.#take('symbol', '@@', '@@') : this.#take('value', this.#peek(USER_VARIABLE), '@');
    if (char === '\\' && next === 'N') return this.#take('value', '\\N');
    // The client puts a name here.
    if (char !== '?' || next !== '?') return false;
    this.#add({ kind: 'name', text: '??', key: '', isEscaped: true, parameter: this.#parameters++ });
    this.#at += 2;
    return true;
  }

  #number(char: string): boolean {
    const number = this.#peek(NUMBER);
    if (this.dialect !== 'mysql') return this.#take('value', number);
    // MySQL's names may begin with digits: `2fa`, `db.1e3`.
    const last = this.#last;
    if (char === '.' ? last?.kind === 'name' || this.#touches(last) : last?.key === '.') return false;
    return (/\D/.test(number) || this.#peek(WORD) === number) && this.#take('value', number);
  }

  #touches(token: Token | undefined): boolean {
    return token?.kind === 'word' && this.sql.endsWith(token.text, this.#at);
  }

  #word(): boolean {
    const text = this.#peek(WORD);
    return this.#take('word', text, this.#last?.key === '.' ? '' : fold(text));
  }

  #symbol(char: string): void {
    const text = char === ':' && this.sql[this.#at + 1] === ':' ? '::' : char;
    const parameter = char === '?' ? this.#parameters++ : undefined;
    this.#add({ kind: 'symbol', text, key: text, offset: this.#at, parameter });
    this.#at += text.length;
  }
}
