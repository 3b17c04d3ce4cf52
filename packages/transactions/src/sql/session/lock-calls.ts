import { readingsOf } from '../text/readings.js';
import type { Dialect, Token } from '../text/token.js';
import { callsIn } from './calls.js';

/** A call that takes or releases a lock of the session. */
export interface LockCall {
  readonly action: 'take' | 'release' | 'release-all';
  /** The literals and parameters that name the lock, whatever casts and functions are around them. */
  readonly key: string;
  readonly isShared: boolean;
  /** For how many milliseconds it waits before it answers that the lock is taken. */
  readonly patience: number;
  /** Whether the statement selects this call and nothing else. */
  readonly isAlone: boolean;
}

const OF_THE_SESSION = /^(?:pg_(?:try_)?advisory_(?:un)?lock|get_lock|release_)/;

export function lockCallsOf(sql: string, dialect: Dialect, values: unknown): LockCall[] {
  const statements = readingsOf(sql, dialect)?.[0]?.statements ?? [];
  return statements.flatMap((tokens) =>
    callsIn(tokens, dialect)
      .filter(({ name, bounds }) => OF_THE_SESSION.test(name) && bounds.length > 1)
      .map(({ name, bounds }): LockCall => {
        const given = bounds.slice(1).map((end, at) => constantsIn(tokens.slice(bounds[at], end), values));
        const seconds = name === 'get_lock' ? Number(given.pop() || NaN) : name.includes('try') ? 0 : NaN;
        const around = [...tokens.slice(0, bounds[0]), ...tokens.slice(bounds[bounds.length - 1])];
        const shape = around.map(({ key }) => key || '_').join(' ');
        return {
          action: name.includes('_all') ? 'release-all' : /unlock|release/.test(name) ? 'release' : 'take',
          key: given.join(),
          isShared: name.endsWith('_shared'),
          patience: seconds >= 0 ? seconds * 1000 : Infinity,
          isAlone: statements.length === 1 && /^select (?:\w+ \. )?\w+ \)(?: as)?(?: \w+)?$/.test(shape),
        };
      }),
  );
}

function constantsIn(tokens: readonly Token[], values: unknown): string {
  const list = Array.isArray(values) ? values : [values];
  return tokens
    .map(({ kind, text, parameter }, at) => {
      if (parameter !== undefined) return String(list[parameter]);
      if (tokens[at - 1]?.text === '$') return String(list[Number(text) - 1]);
      if (tokens[at - 1]?.key === ':') return String(Object(values)[text]);
      return kind === 'string' || text === '-' || (kind === 'value' && text !== '$') ? text : '';
    })
    .join('');
}
