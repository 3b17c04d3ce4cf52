import type { TransactionDriver } from '../driver.interface.js';
import type { IsolationLevel } from '../options/transaction-options.interface.js';
import type { Survey } from '../server-connection.interface.js';
import { Lease, type LeaseRequest, type LeaseSource } from './lease.js';

/**
 * What reading some relations can do, from the best case to the worst. `plain`: it runs nothing but the query.
 * `guarded`: the same, but the server must be told to refuse writes. `secured`: row-level security applies.
 */
export type Verdict = 'plain' | 'guarded' | 'secured' | 'other';

interface Entry {
  readonly verdict: Verdict;
  readonly expires: number;
  /** Whether a statement has needed it since the server was asked. */
  isUsed: boolean;
}

const RANK = { plain: 0, guarded: 1, secured: 2, other: 3 };
/** Names made up for each query, as of common table expressions, must not pile up. */
const MOST_NAMES = 10_000;
/** An entry that is in use is renewed this many milliseconds before it expires. */
const RENEW_AHEAD = 1000;
/** For how long an expired entry still serves on PostgreSQL, which can be told to refuse writes. */
const GUARDED_FOR = 55_000;
const AFTER_REFUSAL = 60_000;
/** The entry for what holds for the whole database. */
const DATABASE = '';

const catalogs = new WeakMap<TransactionDriver, readonly [primary: Catalog, replica: Catalog]>();

/** What the server behind one pool has said about itself, for as long as that may be relied on. */
export class Catalog {
  /** Whether its connections can be asked. That is not known before the first. */
  canAsk: boolean | undefined;
  /** The level of a transaction that names none. */
  isolation: IsolationLevel | undefined;
  readonly #entries = new Map<string, Entry>();
  /** The names for the next question. */
  readonly #wanted = new Set<string>();
  #asking: Promise<void> | undefined;
  #renewsAfter = 0;

  static of(driver: TransactionDriver, replica = false): Catalog {
    let both = catalogs.get(driver);
    if (!both) catalogs.set(driver, (both = [new Catalog(driver, false), new Catalog(driver, true)]));
    return both[replica ? 1 : 0];
  }

  private constructor(
    private readonly driver: TransactionDriver,
    private readonly replica: boolean,
  ) {
    if (driver.singleConnection) this.canAsk = false;
  }

  /** The worst that holds for `relations`, or `undefined` if the server must be asked. */
  verdictOn(source: LeaseSource, relations: readonly string[]): Verdict | undefined {
    if (this.canAsk === false) return 'other';
    const now = performance.now();
    let worst = this.#lookUp(source, DATABASE, now);
    for (const name of relations) {
      const verdict = worst && this.#lookUp(source, name, now);
      if (!verdict || !worst) return undefined;
      if (RANK[verdict] > RANK[worst]) worst = verdict;
    }
    return worst;
  }

  /** Asks the server on a connection of its own. All who need an answer share one query, which outlives them. */
  async ask(
    source: LeaseSource,
    relations: readonly string[],
    suspended?: LeaseRequest['suspended'],
  ): Promise<Verdict> {
    // The query that is running may have left before these names were wanted, and a slow answer may be stale.
    for (let round = 0; round < 3; round++) {
      const verdict = this.verdictOn(source, relations);
      if (verdict) return verdict;
      for (const name of relations) this.#wanted.add(name);
      await (this.#asking ??= this.#askAlone(source, suspended));
    }
    return this.verdictOn(source, relations) ?? 'other';
  }

  /** Asks the server on a connection that the caller holds. */
  async askOn(lease: Lease, relations: readonly string[]): Promise<void> {
    if (!lease.connection) return;
    this.canAsk ??= lease.connection.survey !== undefined;
    if (!this.canAsk) return;
    const { isolation, isPlain, isPlainWithSettings, needsGuard, lifetime } = await survey(lease, relations);
    const expires = performance.now() + lifetime;
    const note = (name: string, verdict: Verdict): unknown =>
      this.#entries.set(name, { verdict, expires, isUsed: false });
    if (this.#entries.size > MOST_NAMES) this.#entries.clear();
    this.isolation = isolation;
    note(DATABASE, needsGuard ? 'guarded' : 'plain');
    for (const name of relations) note(name, 'plain');
    for (const [name, plain] of isPlain)
      note(name, plain ? 'plain' : isPlainWithSettings?.has(name) ? 'secured' : 'other');
  }

  /** For when the server has shown that the catalog was wrong. */
  forget(): void {
    this.#entries.clear();
  }

  #lookUp(source: LeaseSource, name: string, now: number): Verdict | undefined {
    const entry = this.#entries.get(name);
    if (!entry) return undefined;
    const { verdict, expires } = entry;
    entry.isUsed = true;
    if (now < expires - RENEW_AHEAD) return verdict;
    const grace = (this.driver.dialect ?? 'postgres') === 'postgres' ? GUARDED_FOR : 0;
    if (now > expires + grace) return undefined;
    this.#renew(source, now);
    return verdict === 'plain' && now > expires ? 'guarded' : verdict;
  }

  #renew(source: LeaseSource, now: number): void {
    // A test transaction has only one connection, and the test may be using it.
    if (this.#asking || now < this.#renewsAfter || source.isWrapped) return;
    this.#renewsAfter = now + RENEW_AHEAD;
    // The entries expire if this fails, and the statement that asks next hears why.
    (this.#asking = this.#askAlone(source, undefined)).catch(() => {});
  }

  async #askAlone(source: LeaseSource, suspended: LeaseRequest['suspended']): Promise<void> {
    const lease = new Lease(source, this.driver);
    try {
      await lease.acquire({ name: 'a question about the catalog', suspended, replica: this.replica });
      const names = new Set(this.#wanted);
      this.#wanted.clear();
      for (const [name, { isUsed }] of this.#entries) if (isUsed && name !== DATABASE) names.add(name);
      await this.askOn(lease, [...names]);
    } catch (error) {
      lease.releaseAfter(error);
      throw error;
    } finally {
      lease.release(false);
      this.#asking = undefined;
    }
  }
}

async function survey(lease: Lease, relations: readonly string[]): Promise<Survey> {
  try {
    return await lease.runBriefly((connection) => connection.survey?.(relations) as Promise<Survey>);
  } catch (error) {
    if (lease.broken) throw lease.broken;
    if (lease.driver.classify(error) !== 'rejected') throw error;
    // A server that keeps its catalog to itself gets a transaction for everything.
    const isPlain = new Map([DATABASE, ...relations].map((name) => [name, false]));
    return { isolation: undefined, isPlain, lifetime: AFTER_REFUSAL };
  }
}
