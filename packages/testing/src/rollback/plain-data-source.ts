import type { DataSource, QueryRunner, ReplicationMode } from 'typeorm';
import { Turns } from '../../../transactions/src/extension.js';
import type { TransactionDriver } from '../../../transactions/src/index.js';
import type { QueryConnection } from './loan.js';
import { replaceMethod } from './overlay.js';
import { isOwnRequest, type SharedConnection } from './shared-connection.js';
import { WITHOUT_HELPER } from './test-transaction.error.js';

const BEGIN = /^\s*(?:begin(?:\s+transaction)?|start\s+transaction)\s*;?\s*$/i;
const END = /^\s*(commit|rollback)\s*;?\s*$/i;
const ISOLATION = /^\s*set\s+transaction\s+isolation\s+level\s+[a-z ]+;?\s*$/i;

/** What a plain query runner takes for its connection. It has the shared one for a statement, or a transaction. */
class Session {
  readonly #turns = new Turns();
  #transaction: QueryConnection | undefined;
  #loss: unknown;

  constructor(private readonly shared: SharedConnection) {}

  async query(sql: string, rest: unknown[]): Promise<unknown> {
    await this.#turns.takeEventually();
    try {
      if (this.#loss) throw this.#loss;
      return await this.#send(sql, rest);
    } finally {
      this.#turns.release();
    }
  }

  release(): void {
    this.#transaction?.release(true);
    this.#transaction = undefined;
  }

  async #send(sql: string, rest: unknown[]): Promise<unknown> {
    const end = END.exec(sql)?.[1].toLowerCase() as 'commit' | 'rollback' | undefined;
    if (end) return this.#transaction?.[end]().finally(() => this.release());
    if (ISOLATION.test(sql)) return undefined;
    if (this.#transaction) return this.#transaction.query(sql, ...rest);
    const connection = await this.#borrow();
    if (BEGIN.test(sql)) {
      this.#transaction = connection;
      return connection.begin({ isolation: undefined, readOnly: false, timeout: undefined });
    }
    return connection.query(sql, ...rest).finally(() => connection.release(false));
  }

  async #borrow(): Promise<QueryConnection> {
    const holder = this.shared.engine.place.scope?.transaction;
    if (holder?.holdsConnection) {
      throw this.shared.refusal(
        `has one connection, and ${holder.name} holds it while the plain DataSource asks for another`,
        `Use a transactional repository there, set forRoot({ joinDataSource: true }), or ${WITHOUT_HELPER}.`,
      );
    }
    const onLost = (cause: unknown): void => {
      this.#loss = cause;
      this.release();
    };
    return (await this.shared.borrow(onLost)) as QueryConnection;
  }
}

function sharingRunner(dataSource: DataSource, mode: ReplicationMode, shared: SharedConnection): QueryRunner {
  // SQLite hands out one runner, which must stay as it is.
  const { constructor } = dataSource.driver.createQueryRunner(mode);
  const runner: QueryRunner = Reflect.construct(constructor, [dataSource.driver, mode]);
  const session = new Session(shared);
  const fix = `Stream through a transactional repository, or ${WITHOUT_HELPER}.`;
  return Object.assign(runner, {
    manager: dataSource.createEntityManager(runner),
    connect: async () => {},
    query: (sql: string, ...rest: unknown[]) => session.query(sql, rest),
    stream: () => Promise.reject(shared.refusal('cannot cover a stream of the plain DataSource', fix)),
    release: async () => session.release(),
  });
}

/** Takes the plain `DataSource` of TypeORM's driver into the test transaction. Gives what undoes that. */
export function coverPlainDataSource(driver: TransactionDriver, shared: SharedConnection): (() => void)[] {
  const { dataSource } = driver as { dataSource?: DataSource };
  if (typeof dataSource?.createQueryRunner !== 'function') return [];
  const create = dataSource.createQueryRunner.bind(dataSource);
  const share = (mode: ReplicationMode = 'master'): QueryRunner =>
    isOwnRequest() ? create(mode) : sharingRunner(dataSource, mode, shared);
  return [replaceMethod(dataSource, 'createQueryRunner', share)];
}
