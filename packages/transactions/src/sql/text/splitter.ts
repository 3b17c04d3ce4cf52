import { WATCHED } from '../vocabulary.js';
import type { TokenSink } from './lexer.js';
import { type Dialect, fold, type Token, words } from './token.js';

const CHANGES = words('insert replace update delete merge');
const QUERIES = words('select with values (');
// A query with all the 65,535 parameters that a server takes stays below this.
const LONGEST_QUERY = 300_000;
// Stands for the part of a query that was left out. It reads as the call of a function that is not known.
const OMISSION: readonly Token[] = [
  { kind: 'word', text: 'select', key: 'select' },
  { kind: 'name', text: '…', key: '' },
  { kind: 'symbol', text: '(', key: '(' },
];

/**
 * Parts tokens at semicolons. A statement that changes rows is a write whatever else it holds, so only its first words,
 * its locks and its watched calls are kept. Memory therefore does not grow with the rows of a bulk INSERT.
 */
export class Splitter implements TokenSink {
  readonly #parts: Token[][] = [];
  #part: Token[] = [];
  #previous: Token | undefined;
  #isChange = false;
  #plainChanges = 0;
  #depth = 0;
  /** The depth outside the watched call that is being read. */
  #callDepth = Infinity;
  #isBroken = false;

  constructor(private readonly dialect: Dialect) {}

  get needsText(): boolean {
    return !this.#isChange || this.#depth > this.#callDepth;
  }

  add(token: Token): boolean {
    const { key } = token;
    if (key === ';' && this.#depth === 0) this.#endPart();
    else this.#keep(token);
    if (key === '(') this.#depth++;
    else if (key === ')' && --this.#depth === this.#callDepth) this.#callDepth = Infinity;
    // Only the actions of a PostgreSQL rule have semicolons between parentheses.
    this.#isBroken = this.#depth < 0 || key === '\\' || (key === ';' && this.#depth > 0 && this.dialect !== 'postgres');
    return !this.#isBroken;
  }

  finish(): { parts: Token[][]; isWhole: boolean } {
    if (this.#part.length > 0) this.#parts.push(this.#part);
    return { parts: this.#parts, isWhole: !this.#isBroken && this.#depth === 0 };
  }

  #keep(token: Token): void {
    const part = this.#part;
    const previous = this.#previous;
    this.#previous = token;
    if (!previous) return void part.push(token);
    // Before a colon, the first word is a label.
    if (part.length === 1) this.#isChange = CHANGES.has(part[0].key) && token.key !== ':';

    const isInCall = this.#depth > this.#callDepth;
    const opensCall = !isInCall && token.key === '(' && WATCHED[this.dialect].has(previous.key || fold(previous.text));
    if (opensCall) this.#callDepth = this.#depth;
    const isAbridged = this.#isChange ? part.length > 1 : part.length >= LONGEST_QUERY && QUERIES.has(part[0].key);
    if (!isAbridged || isInCall) part.push(token);
    else if (opensCall || this.#isTelling(previous.key, token.key)) part.push(previous, token);
    if (part.length === LONGEST_QUERY && !isAbridged && QUERIES.has(part[0].key)) part.push(...OMISSION);
  }

  #isTelling(first: string, second: string): boolean {
    if (first === 'into') return !this.#isChange;
    return first === 'for' || first === 'lock' || (first === '@' && second === ':');
  }

  #endPart(): void {
    const part = this.#part;
    if (part.length === 0) return;
    // Two in a row show a batch, and more add nothing.
    this.#plainChanges = this.#isChange && part.length === 2 ? this.#plainChanges + 1 : 0;
    if (this.#plainChanges <= 2) this.#parts.push(part);
    this.#part = [];
    this.#previous = undefined;
    this.#isChange = false;
  }
}
