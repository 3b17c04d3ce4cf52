import type { Token } from '../text/token.js';
import { callsIn } from './calls.js';

/** The argument of a call of MySQL's RELEASE_LOCK. */
export interface LockName {
  /** As it is written. */
  readonly sql: string;
  /** The indexes of the parameters in it. */
  readonly parameters: readonly number[];
}

/** The locks that one statement releases on MySQL. `all` stands for RELEASE_ALL_LOCKS. */
export function locksReleasedBy(tokens: readonly Token[], sql: string): (LockName | 'all')[] {
  return callsIn(tokens, 'mysql').flatMap<LockName | 'all'>(({ name, bounds }) => {
    if (name === 'release_all_locks') return 'all';
    if (name !== 'release_lock' || bounds.length !== 2) return [];
    const [open, close] = bounds;
    return {
      sql: sql.slice(tokens[open].offset, tokens[close].offset).slice(1),
      parameters: tokens.slice(open, close).flatMap(({ parameter }) => parameter ?? []),
    };
  });
}
