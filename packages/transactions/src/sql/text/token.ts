export type Dialect = 'postgres' | 'mysql' | 'sqlite';

export interface Token {
  /** A `word` is bare, and a `name` is quoted. A `value` is a number, a parameter or a user's variable. */
  readonly kind: 'word' | 'name' | 'string' | 'value' | 'symbol';
  /** As written, without its quotes. */
  readonly text: string;
  /** What to compare with the grammar: a symbol, or a word in lower case. Empty for whatever cannot be syntax. */
  readonly key: string;
  /** It holds an escape that was left undecoded, so the server sees other text. */
  readonly isEscaped?: boolean;
  /** Where a symbol stands in the text. */
  readonly offset?: number;
  /** The index of the value that MySQL's client puts in place of a `?` or `??`. */
  readonly parameter?: number;
}

const NON_ASCII = /[\u0080-\uffff]/;

/** Servers fold only ASCII letters, whereas `toLowerCase` would also make a `k` of the Kelvin sign. */
export function fold(text: string): string {
  return NON_ASCII.test(text) ? text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase()) : text.toLowerCase();
}

export function isIdentifier(token: Token | undefined): boolean {
  return token?.kind === 'word' || token?.kind === 'name';
}

export function keyAt(tokens: readonly Token[], index: number): string {
  return tokens[index]?.key ?? '';
}

/** Whether the two words stand next to each other anywhere in `tokens`. */
export function hasPair(tokens: readonly Token[], first: string, second: string): boolean {
  return tokens.some((token, index) => token.key === first && keyAt(tokens, index + 1) === second);
}

export function words(list: string): ReadonlySet<string> {
  return new Set(list.trim().split(/\s+/));
}
