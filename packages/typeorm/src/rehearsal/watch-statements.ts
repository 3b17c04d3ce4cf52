import {
  DataSource,
  EntityManager,
  QueryBuilder,
  type QueryRunner,
  type ReplicationMode,
  SelectQueryBuilder,
} from 'typeorm';
import { ambientSlot, type Method, shared } from '../../../common/src/index.js';
import { currentContexts, type Dialect, scanStatement } from '../../../transactions/src/extension.js';
import { type Wrapper, wrapRunners } from '../plain/wrap-runners.js';
import { sourceAt } from '../runner/route.js';
import { checkMethods, dataSourceOf } from '../seams.js';
import { CallSite } from './call-site.js';
import type { RehearsedRun, Sent } from './rehearsed-run.js';

interface Watching {
  readonly runs: ReadonlyMap<unknown, RehearsedRun>;
  /** A call for which TypeORM has yet to make a runner. */
  pending?: CallSite;
}

interface Maker {
  readonly site: CallSite;
  /** Whether the application asked for the runner itself. */
  readonly isApplication: boolean;
}

/** The methods that make a runner of their own, unless they have one. */
const MAKERS: [object, string[]][] = [
  [EntityManager.prototype, ['save', 'remove', 'softRemove', 'recover', 'transaction', 'clear']],
  [DataSource.prototype, ['query']],
  [QueryBuilder.prototype, ['obtainQueryRunner']],
  [SelectQueryBuilder.prototype, ['obtainQueryRunner']],
];

const slot = ambientSlot<Watching>('rehearsal');
const makers = shared('typeorm.runner-makers', () => new WeakMap<QueryRunner, Maker>());
const watched = shared('typeorm.rehearsed', () => new WeakSet<object>());

/** Calls `work` with `run` following its statements on `dataSource`. */
export function watching<T>(dataSource: DataSource, run: RehearsedRun | undefined, work: () => T): T {
  const runs = new Map(slot.get()?.runs);
  if (run) runs.set(dataSource, run);
  else runs.delete(dataSource);
  return slot.run({ runs }, work);
}

export function isWatched(dataSource: DataSource): boolean {
  return slot.get()?.runs.has(dataSource) ?? false;
}

function noteCall(prototype: object, name: string): void {
  const original: Method = Reflect.get(prototype, name);
  const { [name]: value } = {
    [name](this: { queryRunner?: QueryRunner }, ...args: unknown[]): unknown {
      const current = slot.get();
      if (!current || (name === 'query' ? args[2] : this.queryRunner)) return original.apply(this, args);
      return slot.run({ runs: current.runs, pending: new CallSite(value) }, () => original.apply(this, args));
    },
  };
  Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
}

function noteCalls(): true {
  for (const [prototype, names] of MAKERS) {
    checkMethods(prototype.constructor.name, prototype, names);
    for (const name of names) noteCall(prototype, name);
  }
  return true;
}

function noteRunners(dataSource: DataSource): void {
  const create = dataSource.createQueryRunner.bind(dataSource);
  function createQueryRunner(mode?: ReplicationMode): QueryRunner {
    const runner = create(mode);
    const current = slot.get();
    if (!current) return runner;
    const { pending } = current;
    current.pending = undefined;
    makers.set(runner, { site: pending ?? new CallSite(createQueryRunner), isApplication: !pending });
    return runner;
  }
  Object.assign(dataSource, { createQueryRunner });
}

/** The query cache, and a block that asks for no transaction, would stay outside the handler's. */
function staysAsItIs(dataSource: DataSource, sql: string): boolean {
  const table: string | undefined = Reflect.get(dataSource.queryResultCache ?? {}, 'queryResultCacheTable');
  if (table && sql.includes(table.slice(table.lastIndexOf('.') + 1))) return true;
  return (
    currentContexts()?.some((context) => context.autocommit && sourceAt(context)?.dataSource === dataSource) ?? false
  );
}

async function follow(
  run: RehearsedRun,
  runner: QueryRunner,
  sent: Sent,
  proceed: () => Promise<unknown>,
): Promise<unknown> {
  run.sends(runner, sent);
  try {
    const result = await proceed();
    run.succeeded(runner, sent);
    return result;
  } catch (error) {
    run.failed(sent);
    throw error;
  }
}

function followStream(
  run: RehearsedRun,
  _: QueryRunner,
  sent: Sent,
  proceed: () => Promise<unknown>,
): Promise<unknown> {
  run.streams(sent);
  return proceed();
}

function watcher(dialect: Dialect, onOwnRunner: typeof follow): Wrapper {
  return function watch(runner, proceed, [sql]) {
    const source = dataSourceOf(runner) as DataSource;
    const run = slot.get()?.runs.get(source);
    if (!run || typeof sql !== 'string' || staysAsItIs(source, sql)) return proceed();
    // One that no handler has made was made at start-up.
    const maker = makers.get(runner);
    const statement = scanStatement(sql, dialect);
    if (maker && !maker.isApplication) return onOwnRunner(run, runner, { statement, site: maker.site }, proceed);
    run.sendsApart({ statement, site: maker?.site ?? new CallSite(watch) });
    return proceed();
  };
}

/** Shows each statement of a data source to the run that it belongs to, and leaves it as it is. */
export function watchStatements(dataSource: DataSource, dialect: Dialect): void {
  if (watched.has(dataSource)) return;
  watched.add(dataSource);
  shared('typeorm.rehearsed-calls', noteCalls);
  noteRunners(dataSource);
  wrapRunners(dataSource, 'rehearsal', 'query', watcher(dialect, follow));
  wrapRunners(dataSource, 'rehearsal', 'stream', watcher(dialect, followStream));
}
