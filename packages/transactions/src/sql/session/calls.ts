import { type Dialect, fold, isIdentifier, type Token } from '../text/token.js';
import { WATCHED } from '../vocabulary.js';

/** A call of a watched function. */
export interface FunctionCall {
  readonly name: string;
  /** The indexes of its parentheses and of the commas between them. */
  readonly bounds: number[];
}

/** A value that is known before the statement runs: literal texts and indexes of parameters, joined. */
export type Argument = readonly (string | number)[];

export function callsIn(tokens: readonly Token[], dialect: Dialect): FunctionCall[] {
  const calls: FunctionCall[] = [];
  const open: (FunctionCall | undefined)[] = [];
  for (let at = 0; at < tokens.length; at++) {
    const { key } = tokens[at];
    if (key === '(' || key === '[') {
      const before = tokens[at - 1];
      const name = key === '(' && isIdentifier(before) ? before.key || fold(before.text) : '';
      const call = WATCHED[dialect].has(name) ? { name, bounds: [at] } : undefined;
      if (call) calls.push(call);
      open.push(call);
    } else if (key === ',') open.at(-1)?.bounds.push(at);
    else if (key === ')' || key === ']') open.pop()?.bounds.push(at);
  }
  return calls;
}

/** An argument of a call on PostgreSQL, unless the server has to compute it. */
export function argumentOf(tokens: readonly Token[], { bounds }: FunctionCall, index: number): Argument | undefined {
  if (index + 1 >= bounds.length) return undefined;
  const parts: (string | number)[] = [];
  for (let at = bounds[index] + 1; at < bounds[index + 1]; at++) {
    const { kind, key, text, isEscaped } = tokens[at];
    if (text === '$' && kind === 'value') parts.push(Number(tokens[++at].text) - 1);
    else if ((kind === 'string' && !isEscaped) || key === 'true' || key === 'false') parts.push(text);
    else if (key === '::' || key === 'as') at++;
    else if (key !== '|' && key !== 'cast' && key !== '(' && key !== ')') return undefined;
  }
  return parts;
}

/** The text of an argument, given the values of the statement's parameters. */
export function resolve(argument: Argument | undefined, values: unknown): string | undefined {
  const parts = argument?.map((part): unknown => (typeof part === 'string' ? part : Object(values)[part]));
  return parts?.every((part) => /^(?:string|number|boolean)$/.test(typeof part)) ? parts.join('') : undefined;
}
