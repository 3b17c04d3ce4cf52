import type { HandlerInfo } from '../../../common/src/index.js';
import { InvalidTransactionOptionsError } from '../transaction.errors.js';

function namesOf({ name, type }: HandlerInfo): string[] {
  return type ? [name, type.name] : [name];
}

export function isNamed(handler: HandlerInfo, names: readonly string[]): boolean {
  return namesOf(handler).some((name) => names.includes(name));
}

/** A handler that has been renamed would otherwise lose its transaction without a word. */
export function checkNames(names: readonly string[], handlers: readonly HandlerInfo[]): void {
  const known = [...new Set(handlers.flatMap(namesOf))];
  const problems = names
    .filter((name) => !known.includes(name))
    .map((name) => {
      const match = nearest(name, known);
      return `'${name}' is no handler or class of handlers${match ? ` (the nearest is '${match}')` : ''}`;
    });
  if (problems.length === 0) return;
  const problem = `in handlers, ${problems.join(', and ')}. Correct the name, or remove it`;
  throw new InvalidTransactionOptionsError('TransactionalModule.forExistingApp()', problem);
}

function nearest(name: string, known: readonly string[]): string | undefined {
  const wanted = name.toLowerCase();
  // A method may have been named without its class.
  const distances = known.map((other) =>
    other.toLowerCase().endsWith(`.${wanted}`) ? 0 : editDistance(wanted, other.toLowerCase()),
  );
  return known[distances.indexOf(Math.min(...distances))];
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, length) => length);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + (from[i] === to[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[to.length];
}
