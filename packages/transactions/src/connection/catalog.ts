import type { TransactionDriver } from '../driver.interface.js';
import type { IsolationLevel } from '../options/transaction-options.interface.js';
import type { Survey } from '../server-connection.interface.js';
import type { Lease } from './lease.js';

/** Names made up for each query, as of common table expressions, must not pile up. */
const MOST_NAMES = 10_000;
const AFTER_REFUSAL = 60_000;

const catalogs = new WeakMap<TransactionDriver, Catalog>();

/** What the server behind one driver has said about itself, for as long as that may be relied on. */
export class Catalog {
  /** Whether its connections can be asked. That is not known before the first. */
  canAsk: boolean | undefined;
  /** The level of a transaction that names none. */
  isolation: IsolationLevel | undefined;
  readonly #isPlain = new Map<string, boolean>();
  #expires = 0;

  static of(driver: TransactionDriver): Catalog {
    let catalog = catalogs.get(driver);
    if (!catalog) catalogs.set(driver, (catalog = new Catalog()));
    return catalog;
  }

  /** Whether reading all of `relations` runs nothing but the query, or `undefined` if the server must be asked. */
  arePlain(relations: readonly string[]): boolean | undefined {
    if (this.canAsk === false) return false;
    if (performance.now() > this.#expires) return undefined;
    for (const name of relations) {
      const isPlain = this.#isPlain.get(name);
      if (!isPlain) return isPlain;
    }
    return true;
  }

  /** Like `arePlain`, and asks the server if it must. */
  async ask(lease: Lease, relations: readonly string[]): Promise<boolean> {
    const { connection } = lease;
    // A rollback may have taken it back already.
    if (!connection) return false;
    this.canAsk ??= connection.survey !== undefined;
    const known = this.arePlain(relations);
    if (known !== undefined) return known;
    const { isolation, isPlain, lifetime } = await this.#survey(lease, relations);
    const now = performance.now();
    if (now > this.#expires || this.#isPlain.size > MOST_NAMES) {
      this.#isPlain.clear();
      this.#expires = now + lifetime;
    }
    this.isolation = isolation;
    for (const name of relations) this.#isPlain.set(name, true);
    for (const [name, plain] of isPlain) this.#isPlain.set(name, plain);
    return relations.every((name) => this.#isPlain.get(name));
  }

  /** For when the server has shown that the catalog was wrong. */
  forget(): void {
    this.#expires = 0;
  }

  async #survey(lease: Lease, relations: readonly string[]): Promise<Survey> {
    try {
      return await lease.runBriefly((connection) => connection.survey?.(relations) as Promise<Survey>);
    } catch (error) {
      if (lease.broken) throw lease.broken;
      if (lease.driver.classify(error) !== 'rejected') throw error;
      // A server that keeps its catalog to itself gets a transaction for everything.
      const isPlain = new Map(relations.map((name) => [name, false]));
      return { isolation: undefined, isPlain, lifetime: AFTER_REFUSAL };
    }
  }
}
