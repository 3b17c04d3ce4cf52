import { type Doubts, Lexer, type Mode, MOST_CONDITIONS } from './lexer.js';
import { Splitter } from './splitter.js';
import { type Dialect, keyAt, type Token, words } from './token.js';

/** A text as the server reads it in one mode. */
export interface Reading {
  /** Each with its body, if it has one. */
  readonly statements: readonly (readonly Token[])[];
  /** Otherwise the server finds a syntax error in the last of them. */
  readonly isWhole: boolean;
  readonly escapesIn: Mode['escapesIn'];
}

// The default first; then standard_conforming_strings = off, or NO_BACKSLASH_ESCAPES and ANSI_QUOTES.
const ESCAPES = { postgres: ['', "'"], mysql: [`'"`, '', "'"], sqlite: [''] };
const ROUTINES = words('function procedure trigger event package');
const OTHER_OBJECTS = words('table view index database schema sequence user role');
const COMPOUNDS = words('if case loop while repeat for declare');

/** Every way in which a server may read `sql`, the usual one first, or nothing if there are too many to try. */
export function readingsOf(sql: string, dialect: Dialect, escapes = ESCAPES[dialect]): Reading[] | undefined {
  const doubts: Doubts = { hasEscapes: false, conditions: new Set() };
  const readings = new Map<string, Reading>();
  // One reading may come upon a doubt that calls for more.
  for (let known = -1; known < readings.size;) {
    if (doubts.conditions.size > MOST_CONDITIONS) return undefined;
    known = readings.size;
    for (const mode of modesFor(doubts, escapes)) {
      const key = `${mode.escapesIn} ${mode.runs}`;
      if (!readings.has(key)) readings.set(key, read(sql, dialect, mode, doubts));
    }
  }
  return [...readings.values()];
}

function modesFor({ hasEscapes, conditions }: Doubts, escapes: readonly string[]): Mode[] {
  let modes = (hasEscapes ? escapes : [escapes[0]]).map((escapesIn): Mode => ({ escapesIn, runs: [] }));
  for (const condition of conditions) {
    modes = modes.flatMap((mode) => [mode, { ...mode, runs: [...mode.runs, condition] }]);
  }
  return modes;
}

function read(sql: string, dialect: Dialect, mode: Mode, doubts: Doubts): Reading {
  const splitter = new Splitter(dialect);
  new Lexer(sql, dialect, mode, splitter, doubts).read();
  const { parts, isWhole } = splitter.finish();
  return { statements: parts.length > 1 ? joinBodies(parts, dialect) : parts, isWhole, escapesIn: mode.escapesIn };
}

const SEMICOLON: Token = { kind: 'symbol', text: ';', key: ';' };

function joinBodies(parts: readonly Token[][], dialect: Dialect): Token[][] {
  // MySQL's blocks nest, and `begin` and `end` may be names, so a body is taken to reach as far as it could.
  const lastEnd = parts.findLastIndex(([{ key }]) => key === 'end' || key === 'until');
  const statements: Token[][] = [];
  let isInBody = false;
  parts.forEach((part, index) => {
    if (isInBody) {
      const body = statements[statements.length - 1];
      body.push(SEMICOLON);
      for (const token of part) body.push(token);
      isInBody = dialect === 'mysql' ? index < lastEnd : part[0].key !== 'end';
    } else {
      statements.push(part);
      isInBody = index < lastEnd && opensBody(part, dialect);
    }
  });
  return statements;
}

function opensBody(tokens: readonly Token[], dialect: Dialect): boolean {
  if (dialect === 'mysql' && isCompound(tokens)) return true;
  if (tokens[0].key !== 'create' && (dialect !== 'mysql' || tokens[0].key !== 'alter')) return false;
  if (dialect === 'mysql') {
    const kind = tokens.find(({ key }) => ROUTINES.has(key) || OTHER_OBJECTS.has(key));
    return ROUTINES.has(kind?.key ?? '');
  }
  if (dialect === 'sqlite') return keyAt(tokens, /^temp(?:orary)?$/.test(keyAt(tokens, 1)) ? 2 : 1) === 'trigger';
  if (!/^(?:function|procedure)$/.test(keyAt(tokens, keyAt(tokens, 1) === 'or' ? 3 : 1))) return false;
  let depth = 0;
  for (const [index, { key }] of tokens.entries()) {
    if (key === '(') depth++;
    else if (key === ')') depth--;
    else if (depth === 0 && key === 'begin' && keyAt(tokens, index + 1) === 'atomic')
      return keyAt(tokens, index + 2) !== 'end';
  }
  return false;
}

/** A block, branch or loop that MariaDB runs at once, outside any routine. */
export function isCompound(tokens: readonly Token[]): boolean {
  const second = keyAt(tokens, 1);
  return COMPOUNDS.has(tokens[0].key) || second === ':' || (tokens[0].key === 'begin' && second === 'not');
}
