import type { Readable } from 'node:stream';
import { FOR_REQUEST, InvalidUsageError, type Method } from '../../common/src/index.js';
import { checkShape, requireStandIn, type StandInPool, standsForReader } from '../../transactions/src/drivers/index.js';
import { UnsupportedOperationError } from '../../transactions/src/index.js';
import { asBlock } from './block.js';
import {
  type Client,
  type Container,
  type Instance,
  type Run,
  type Runner,
  SUPPORTED,
  type Transaction,
} from './internals.js';

const EXAMPLE = "transactional(knex({ client: 'pg', connectionPool: pool })), or client: 'mysql2'";
const RELIED_ON = [
  'client.wrapNativePool',
  'client.transaction',
  'client.stream',
  'client.assertCanCancelQuery',
  'client.database',
  'client.runner',
];

/**
 * Makes `transaction()` of a Knex instance part of the current transaction, and returns that instance. Its `connectionPool` must be a
 * `TransactionalPool`.
 */
export function transactional<Knex extends { transaction: unknown; queryBuilder: unknown }>(knex: Knex): Knex {
  const instance = knex as unknown as Instance;
  // An older Knex ignores connectionPool, and its version is then the thing to name.
  if (instance?.client?.config) checkShape('knex', SUPPORTED, instance, RELIED_ON);
  const pool = requireStandIn(instance?.client?.config?.connectionPool, 'transactional() for Knex', EXAMPLE);
  if (FOR_REQUEST in instance) return knex;
  if (instance.client.config.searchPath) {
    throw new InvalidUsageError(
      'Knex ignores searchPath on a connectionPool, so its queries would go to another schema.\n' +
        "Remove it, and give the module's pool the setting options: '-c search_path=name'.",
    );
  }
  // Knex makes the client of each transaction, and of withUserParams(), from the class of this one.
  Object.setPrototypeOf(instance.client, subclassOf(instance.client, pool).prototype);
  const { get: migratorOf } = Object.getOwnPropertyDescriptor(instance, 'migrate') ?? {};
  // On MySQL, the migrator frees its lock after a failure only because DDL has ended its transaction.
  Object.defineProperty(instance, 'migrate', {
    configurable: true,
    get(this: Instance): unknown {
      return migratorOf?.call(withClient(this, { isMigrator: true }));
    },
  });
  return Object.assign(knex, { [FOR_REQUEST]: forRequest });
}

function subclassOf(client: Client, pool: StandInPool): { prototype: Client } {
  const Stock = client.constructor as new () => Client;

  class TransactionalClient extends Stock {
    // Knex would ask the server for its version in the first caller's transaction.
    override acquireConnection(): Promise<unknown> {
      const { pool: knexPool, standIn } = this;
      if (knexPool && !standIn.isStock) return Promise.resolve(standIn.borrow());
      return standIn.view.enter(() => super.acquireConnection());
    }

    override runner(builder: { _connection?: unknown }): Runner {
      const runner = super.runner(builder);
      if (!this.transacting && !builder._connection) runner.ensureConnection = ensureForOneStatement;
      return runner;
    }

    override transaction(container: Container, config?: { connection?: unknown }, outer?: Transaction): Transaction {
      const transaction = super.transaction(container, config, outer);
      // Inside a transaction that Knex has begun itself, the client has no stand-in of its own.
      const isKnexs = outer
        ? !Object.hasOwn(this, 'standIn')
        : config?.connection || this.isMigrator || this.standIn.isStock;
      return isKnexs ? transaction : asBlock(transaction, container);
    }

    // On MySQL, columnInfo() and renameColumn() look the database up by its name.
    override database(): string | undefined {
      return Object(pool).config?.connectionConfig.database;
    }

    override stream(connection: unknown, query: unknown, stream: Readable, options?: object): Promise<unknown> {
      standsForReader(stream);
      return super.stream(connection, query, stream, options);
    }

    // To cancel, Knex opens a connection from settings that it does not have.
    assertCanCancelQuery(): never {
      throw new UnsupportedOperationError(
        'Knex cannot cancel a query on a TransactionalPool.\nUse the timeout option of @Transactional() or ' +
          'Transactions.run(), which stops the statement too.',
      );
    }
  }

  TransactionalClient.prototype.standIn = pool;
  return Object.defineProperty(TransactionalClient, 'name', { value: Stock.name });
}

/** A raw BEGIN or lock on a connection that Knex borrows for it alone would do nothing for the next statement. */
function ensureForOneStatement(this: Runner, run: Run, parameters?: unknown): Promise<unknown> {
  const runRefusing: Run = (...args) => {
    const session = this.connection?.session;
    if (session) session.refusesCommands = true;
    return run(...args);
  };
  return (Object.getPrototypeOf(this) as Runner).ensureConnection.call(this, runRefusing, parameters);
}

function forRequest(this: Instance, request: object): Instance {
  return withClient(this, { standIn: this.client.standIn[FOR_REQUEST](request) });
}

/** The same Knex, on a copy of its client that has these members. */
function withClient(instance: Instance, members: Partial<Client>): Instance {
  const context: Instance['context'] = Object.create(instance.context);
  const { client } = instance;
  // withUserParams() copies only what the client has as its own.
  context.client = Object.assign(Object.create(Object.getPrototypeOf(client)), client, members);
  return new Proxy(instance, {
    get: (knex, key, twin) => (key === 'context' ? context : Reflect.get(knex, key, twin)),
    // The function itself has its context in a closure.
    apply(knex, self, args) {
      const builder = Reflect.apply(knex as unknown as Method, self, args) as { client?: Client };
      if (builder?.client === client) builder.client = context.client;
      return builder;
    },
  });
}
