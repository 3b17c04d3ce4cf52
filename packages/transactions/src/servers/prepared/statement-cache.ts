import { randomBytes } from 'node:crypto';
import { CATALOG_LIFETIME } from '../survey.js';

/** A text that recurs on one connection. */
export interface Entry {
  readonly name: string;
  /** The types that the server has inferred for its parameters. */
  readonly types: string;
  checkedAt: number;
  /** Whether the server has it under its name. */
  isParsed: boolean;
}

const MOST_STATEMENTS = 200;

// Behind a pooler, several processes may name statements in one session.
const PREFIX = `nest_execution_${randomBytes(4).toString('hex')}_`;
let names = 0;
let migratedAt = 0;

/** For when this process has changed a schema. It has every connection check its statements. */
export function noteMigration(): void {
  migratedAt = performance.now();
}

/** The statements of one connection. */
export class StatementCache {
  /** The names that the server may still have, and that are no longer used. */
  readonly evicted: string[] = [];
  /** In the order of their latest check, which is close to that of their latest use. */
  readonly #entries = new Map<string, Entry>();

  get(text: string): Entry | undefined {
    return this.#entries.get(text);
  }

  /**
   * The server plans a statement again after a migration, but keeps the types of its parameters. A date would then
   * be sent for what has become a timestamp, with no error. So the types are relied on as long as the catalog is.
   */
  isTrusted({ checkedAt }: Entry): boolean {
    return checkedAt > Math.max(performance.now() - CATALOG_LIFETIME, migratedAt);
  }

  /** Records the types that a fresh parse of `text` gave at the time `checkedAt`. */
  check(text: string, types: string, checkedAt: number): void {
    if (this.#entries.get(text)?.types !== types) this.evict(text);
    const entry = this.#entries.get(text) ?? { name: `${PREFIX}${++names}`, types, checkedAt, isParsed: false };
    entry.checkedAt = checkedAt;
    this.#entries.delete(text);
    this.#entries.set(text, entry);
    if (this.#entries.size > MOST_STATEMENTS) this.evict(this.#entries.keys().next().value as string);
  }

  evict(text: string): void {
    const entry = this.#entries.get(text);
    if (entry?.isParsed) this.evicted.push(entry.name);
    this.#entries.delete(text);
  }

  clear(): void {
    for (const text of this.#entries.keys()) this.evict(text);
  }
}
