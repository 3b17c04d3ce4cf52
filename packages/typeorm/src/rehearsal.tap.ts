import type { DataSource, QueryRunner } from 'typeorm';
import {
  isCalledFrom,
  type RehearsedSource,
  settling,
  tapMysql,
  tapPostgres,
} from '../../transactions/src/adoption/index.js';
import type { TypeOrmDriver } from './driver/typeorm.driver.js';
import { isRoutingRunner } from './runner/route.js';
import { dataSourceOf } from './seams.js';

const IN_TYPEORM = /node_modules\/typeorm\//;

/** Shows a rehearsal what a TypeORM data source sends. */
export function tapDataSource(source: RehearsedSource): void {
  const { dataSource, dialect } = source.driver as TypeOrmDriver;
  const { master, slaves = [], pool, poolCluster } = Object(dataSource.driver);
  if (dialect === 'postgres' && master) tapPostgres(source, [master, ...slaves]);
  if (dialect === 'mysql' && (pool || poolCluster)) tapMysql(source, pool ? [pool] : poolsOf(poolCluster));
  tapRunners(source, dataSource);
  source.traffic.isIgnored = (sql) => isOfQueryCache(dataSource, sql);
}

function poolsOf(cluster: { _nodes: Record<string, { pool: object }> }): object[] {
  return Object.values(cluster._nodes).map(({ pool }) => pool);
}

/** A runner that TypeORM makes for one call would join the transaction, and one that the application makes would not. */
function tapRunners(source: RehearsedSource, dataSource: DataSource): void {
  const { patches } = source;
  const joining = new WeakSet<object>();
  const prototype: object = Object.getPrototypeOf(dataSource.driver.createQueryRunner('master'));

  patches.wrap(dataSource, 'createQueryRunner', function create(_, __, proceed) {
    const runner = proceed() as QueryRunner;
    // SQLite has one runner, which is then taken for that of its latest caller.
    if (isCalledFrom(IN_TYPEORM, create)) joining.add(runner);
    else joining.delete(runner);
    return runner;
  });

  for (const method of ['query', 'stream']) {
    patches.wrap<QueryRunner>(prototype, method, (runner, args, proceed) => {
      if (isRoutingRunner(runner) || dataSourceOf(runner) !== dataSource) return proceed();
      const caller = { ...source.caller, isApart: !joining.has(runner) };
      const isSqlite = source.driver.dialect === 'sqlite' && method === 'query' && typeof args[0] === 'string';
      return source.as(caller, () => (isSqlite ? sendToSqlite(source, runner, args, proceed) : proceed()));
    });
  }
}

/** SQLite has no client below the runner to watch. Only the runner's structured result says how many rows have changed. */
function sendToSqlite(
  source: RehearsedSource,
  client: QueryRunner,
  [sql, values, isStructured]: unknown[],
  proceed: (args: unknown[]) => unknown,
): Promise<unknown> {
  const isOnPool = !client.isTransactionActive;
  const settle = source.traffic.sends(source.caller, { client, sql: sql as string, values, isOnPool });
  const result = settling(proceed([sql, values, true]), (error, value) => {
    const { affected, records, raw } = Object(value);
    settle(error, { count: affected ?? records?.length, rows: records, insertId: affected && raw });
  });
  return (result as Promise<{ raw: unknown }>).then((value) => (isStructured ? value : value.raw));
}

function isOfQueryCache(dataSource: DataSource, sql: string): boolean {
  const table: string | undefined = Reflect.get(dataSource.queryResultCache ?? {}, 'queryResultCacheTable');
  return table !== undefined && sql.includes(table.slice(table.lastIndexOf('.') + 1));
}
