import type { DataSource, QueryRunner } from 'typeorm';
import {
  currentContexts,
  detach,
  type TransactionContext,
  type Transaction,
} from '../../../transactions/src/extension.js';
import { isRoutingRunner, sourceAt, STATE } from '../runner/route.js';
import { checkMethods } from '../seams.js';

type Cache = NonNullable<DataSource['queryResultCache']>;
type Entry = Parameters<Cache['storeInCache']>[0];
type Scope = NonNullable<TransactionContext['scope']>;

const METHODS = ['getFromCache', 'storeInCache', 'remove', 'clear'] as const;

/** A read that missed the cache. */
interface Miss {
  readonly scope: Scope;
  /** How often the transaction had written, and anyone had removed entries, before it. */
  readonly writes: number;
  readonly removals: number;
  found?: { readonly entry: Entry; readonly replaces: Entry | undefined };
}

/** What a transaction has yet to do to the cache. */
interface Pending {
  readonly misses: Map<string, Miss>;
  readonly removed: Set<string>;
  isCleared: boolean;
  /** Whether a removal has not been carried out at all. */
  isOwed: boolean;
}

function keyOf({ identifier, query }: Entry): string {
  return identifier || String(query);
}

/**
 * Keeps what a transaction has read out of the cache until it has committed, and takes no second connection while it
 * holds one. Entries are written on a connection of their own, so that no transaction keeps them locked.
 */
class GuardedCache {
  readonly #stock: Pick<Cache, (typeof METHODS)[number]>;
  readonly #pending = new WeakMap<Transaction, Pending>();
  #removals = 0;

  constructor(
    private readonly dataSource: DataSource,
    cache: Cache,
  ) {
    this.#stock = {
      getFromCache: cache.getFromCache.bind(cache),
      storeInCache: cache.storeInCache.bind(cache),
      remove: cache.remove.bind(cache),
      clear: cache.clear.bind(cache),
    };
  }

  async getFromCache(wanted: Entry, runner?: QueryRunner): Promise<Entry | undefined> {
    const scope = runner && this.#scopeOf(runner);
    if (!scope || scope.hasEnded) return await this.#stock.getFromCache(wanted, runner);
    const { misses, removed, isCleared } = this.#pendingOf(scope.transaction);
    const key = keyOf(wanted);
    const earlier = misses.get(key);
    if (earlier?.found && this.#holds(earlier)) return earlier.found.entry;
    if (!earlier || earlier.found)
      misses.set(key, { scope, writes: scope.transaction.writes, removals: this.#removals });
    return isCleared || removed.has(key) ? undefined : await this.#stock.getFromCache(wanted, runner);
  }

  async storeInCache(entry: Entry, replaces: Entry | undefined, runner?: QueryRunner): Promise<void> {
    if (!isRoutingRunner(runner)) return await this.#stock.storeInCache(entry, replaces, runner);
    const { scope, block } = runner[STATE].route.view.context;
    if (!scope) return await this.#store(entry, replaces);
    // A block that has outlived its transaction goes on in another, and may have read its own writes there.
    if (scope.hasEnded && block) return;
    const { transaction } = scope;
    const miss = this.#pending.get(transaction)?.misses.get(keyOf(entry));
    if (!transaction.holdsConnection && transaction.writes === 0) return await this.#store(entry, replaces);
    // A second reader of the same key may have been in a savepoint.
    if (miss?.scope === scope) miss.found ??= { entry, replaces };
    else this.#pending.get(transaction)?.misses.delete(keyOf(entry));
  }

  remove(identifiers: string[], runner?: QueryRunner): Promise<void> {
    const note = ({ removed }: Pending): void => identifiers.forEach((identifier) => removed.add(identifier));
    return this.#invalidate(runner, note, (own) => this.#stock.remove(identifiers, own));
  }

  clear(runner?: QueryRunner): Promise<void> {
    return this.#invalidate(runner, (pending) => (pending.isCleared = true), this.#stock.clear);
  }

  async #invalidate(
    runner: QueryRunner | undefined,
    note: (pending: Pending) => unknown,
    act: (runner: QueryRunner) => Promise<void>,
  ): Promise<void> {
    this.#removals++;
    if (runner && !isRoutingRunner(runner)) return await act(runner);
    const scope = this.#scopeOf(runner);
    const pending = scope && !scope.hasEnded ? this.#pendingOf(scope.transaction) : undefined;
    if (pending) note(pending);
    if (pending && scope?.transaction.holdsConnection) pending.isOwed = true;
    else await this.#alone(act);
  }

  /** Whether nothing has happened since a read that would make its rows wrong for others. */
  #holds({ scope, writes, removals }: Miss): boolean {
    return !scope.undoing && scope.transaction.writes === writes && removals === this.#removals;
  }

  #scopeOf(runner: QueryRunner | undefined): Scope | undefined {
    if (runner) return isRoutingRunner(runner) ? runner[STATE].route.view.context.scope : undefined;
    return currentContexts()?.find((context) => context.scope && sourceAt(context)?.dataSource === this.dataSource)
      ?.scope;
  }

  #pendingOf(transaction: Transaction): Pending {
    const known = this.#pending.get(transaction);
    if (known) return known;
    const pending: Pending = { misses: new Map(), removed: new Set(), isCleared: false, isOwed: false };
    transaction.addHook({ kind: 'complete', scope: transaction.root, run: () => this.#settle(transaction, pending) });
    this.#pending.set(transaction, pending);
    return pending;
  }

  async #settle({ outcome, writes }: Transaction, { misses, removed, isCleared, isOwed }: Pending): Promise<void> {
    const kept = outcome === 'committed' ? [...misses.values()].filter((miss) => this.#holds(miss)) : [];
    // Until the commit, others could still read the old rows and cache them again.
    if ((isOwed || writes > 0) && (isCleared || removed.size > 0)) {
      this.#removals++;
      await this.#alone((own) => (isCleared ? this.#stock.clear(own) : this.#stock.remove([...removed], own)));
    }
    for (const { found } of kept) if (found) await this.#store(found.entry, found.replaces);
  }

  #store(entry: Entry, replaces: Entry | undefined): Promise<void> {
    return this.#alone((own) => this.#stock.storeInCache(entry, replaces, own));
  }

  async #alone(act: (runner: QueryRunner) => Promise<void>): Promise<void> {
    const runner = this.dataSource.createQueryRunner('master');
    try {
      await detach(() => act(runner));
    } finally {
      await runner.release();
    }
  }
}

/** Makes the query cache of `dataSource`, if it has one, safe to use in transactions. */
export function guardQueryCache(dataSource: DataSource): void {
  const cache = dataSource.queryResultCache;
  if (!cache) return;
  checkMethods('QueryResultCache', cache, METHODS);
  const guarded = new GuardedCache(dataSource, cache);
  for (const method of METHODS) Object.assign(cache, { [method]: guarded[method].bind(guarded) });
}
