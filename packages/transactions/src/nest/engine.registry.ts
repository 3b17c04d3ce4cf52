import { type BeforeApplicationShutdown, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { type Entry, ENTRY_HOOK, type EntryHook, InvalidUsageError, Shared } from '../../../common/src/index.js';
import { joinAllQuietly } from '../propagation/blocks/block.js';
import type { Engine } from '../propagation/engine.js';
import { isolate, contextOf } from '../propagation/context.js';
import { chosenContexts, inheritedContexts } from '../propagation/tenants.js';
import { TransactionsUnavailableError } from '../transaction.errors.js';

/** The engines of one application, by the name of their data source. */
@Shared('transactions.EngineRegistry')
@Injectable()
export class EngineRegistry implements BeforeApplicationShutdown, OnApplicationShutdown {
  readonly [ENTRY_HOOK]: EntryHook = { enter: (entry, proceed) => this.enter(entry, proceed) };
  readonly engines = new Map<string, Engine>();
  readonly #configured = new Set<string>();
  readonly #all: Engine[] = [];
  /** Those on which an enhancer may put a transaction, or a tenant, around the handler. */
  #aroundHandlers: Engine[] | undefined;

  add(engine: Engine): Engine {
    if (this.engines.has(engine.dataSource)) throw twice(engine.dataSource);
    this.engines.set(engine.dataSource, engine);
    this.#all.push(engine);
    if (engine.policy.onlyAroundHandler || engine.options.tenant) (this.#aroundHandlers ??= []).push(engine);
    return engine;
  }

  /** Refuses options that would be ignored, because others came first or the engine is already running. */
  configure(dataSource: string): void {
    if (this.#configured.has(dataSource) || this.engines.has(dataSource)) throw twice(dataSource);
    this.#configured.add(dataSource);
  }

  get(dataSource: string, user: string): Engine {
    const engine = this.engines.get(dataSource);
    if (engine) return engine;
    throw unknownDataSource(user, dataSource, [...this.engines.keys()]);
  }

  /** A COMMIT that is cut off has an unknown outcome. */
  async beforeApplicationShutdown(): Promise<void> {
    const leases = [...this.engines.values()].flatMap((engine) => [...engine.commits]);
    await Promise.all(leases.map((lease) => lease.idle()));
  }

  onApplicationShutdown(): void {
    for (const engine of this.engines.values()) engine.shutDown();
  }

  private enter<T>({ joined, args, follows, kind }: Entry, proceed: () => T): T {
    // A bus may swallow the error of a listener that has written.
    if (joined) return joinAllQuietly('a listener or command handler', proceed as () => Promise<unknown>) as T;
    // A socket or consumer that was first opened inside a transaction would carry it into every later handler.
    const marked = kind === 'field' ? this.#all : this.#aroundHandlers;
    const contexts = marked?.map((engine) => contextOf({ engine, entry: args }));
    const inherited = follows
      ? inheritedContexts(follows, args)
      : kind === 'standalone'
        ? chosenContexts(args)
        : undefined;
    return isolate(proceed, inherited?.length ? [...inherited, ...(contexts ?? [])] : contexts);
  }
}

export function unknownDataSource(user: string, dataSource: string, known: readonly string[]): Error {
  const others = known.length === 0 ? '' : `, or name one of: ${known.map((name) => `"${name}"`).join(', ')}`;
  return new TransactionsUnavailableError(
    `${user} needs transactions on the data source "${dataSource}", and this application has none.\n` +
      `Import TransactionalModule.forFeature() or forRoot() for that data source${others}.`,
  );
}

function twice(dataSource: string): Error {
  return new InvalidUsageError(
    `Transactions on the data source "${dataSource}" are set up twice.\n` +
      'Call forRoot() once for it, in the root module, and give any other database a name with { dataSource }.',
  );
}
