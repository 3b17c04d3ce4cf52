import type { DynamicModule, OnApplicationShutdown } from '@nestjs/common';
import { InvalidUsageError } from '../../../common/src/index.js';
import { checkOptions, SETTINGS_RULES, WIRING_RULES } from '../../../transactions/src/extension.js';
import {
  type DataSourceSettings,
  getEngineToken,
  type TransactionDriver,
  type TransactionEngine,
  type TransactionHookMessage,
  type TransactionMessage,
  type TransactionOutcome,
  TransactionsModule,
} from '../../../transactions/src/index.js';
import { listen } from '../listen.js';
import { MemoryConnection, WRITE } from './memory.connection.js';

/** A transaction that has ended. */
export interface RecordedTransaction {
  /** The handler or method that began it, as in `OrdersService.place`. */
  readonly name: string;
  readonly outcome: TransactionOutcome;
  /** Why it was rolled back. */
  readonly error?: unknown;
  /** The hooks that have run, in order, each with what it threw. */
  readonly hooks: readonly { readonly kind: TransactionHookMessage['kind']; readonly error?: unknown }[];
}

const RULES = { ...SETTINGS_RULES, dataSource: WIRING_RULES.dataSource };

/** Stands in for one data source in a unit test: the real transactions run, and what they do is kept in memory. */
export class FakeDatabase<Value = unknown> {
  /** Goes into `imports`, in place of the database's modules. It provides `Transactions`. */
  readonly module: DynamicModule;
  /** The values given to `write` that a database would have stored. */
  readonly committed: readonly Value[];
  /** The values given to `write` that a database would have undone. */
  readonly rolledBack: readonly Value[];
  readonly #transactions: RecordedTransaction[] = [];
  #engine: TransactionEngine<MemoryConnection<Value>> | undefined;

  /** Takes the settings of `TransactionalModule.forRoot` that every driver has. */
  constructor(settings: DataSourceSettings & { dataSource?: string } = {}) {
    checkOptions('FakeDatabase', settings, RULES);
    const ledger = { committed: (this.committed = []), rolledBack: (this.rolledBack = []) };
    const driver: TransactionDriver = {
      defaultIsolation: 'READ COMMITTED',
      connect: async () => new MemoryConnection<Value>(ledger),
      classify: () => 'rejected',
    };
    const recorder = {
      provide: 'Recorder',
      inject: [getEngineToken(settings.dataSource)],
      useFactory: (engine: TransactionEngine<MemoryConnection<Value>>) => this.#record(engine),
    };
    this.module = {
      module: class FakeDatabaseModule {},
      imports: [TransactionsModule.forRoot({ ...settings, driver })],
      providers: [recorder],
    };
  }

  /** The transactions that have ended, in that order, without those that hooks get for themselves. */
  get transactions(): readonly RecordedTransaction[] {
    return this.#transactions;
  }

  /** For a fake repository to call: makes `value` a write of the current transaction, and resolves with it. */
  async write<Written extends Value>(value: Written): Promise<Written> {
    if (!this.#engine) {
      throw new InvalidUsageError(
        `${WRITE} needs a running testing module.\nAdd database.module to its imports, and await compile().`,
      );
    }
    await this.#engine.execute(WRITE, (connection) => connection.write(value));
    return value;
  }

  #record(engine: TransactionEngine<MemoryConnection<Value>>): OnApplicationShutdown {
    if (this.#engine) {
      throw new InvalidUsageError(
        'This FakeDatabase already serves a testing module.\nMake a new one for each module, or close the other first.',
      );
    }
    this.#engine = engine;
    const hooksOf = new WeakMap<TransactionMessage, RecordedTransaction['hooks'][number][]>();
    const stop = listen({
      end: (message) => {
        const { name, outcome = 'unknown', error } = message;
        if (message.engine !== engine || /^The \w+ hook of /.test(name)) return;
        const hooks: RecordedTransaction['hooks'][number][] = [];
        hooksOf.set(message, hooks);
        this.#transactions.push({ name, outcome, ...(outcome !== 'committed' && { error }), hooks });
      },
      hook: ({ transaction, kind, error }) => {
        hooksOf.get(transaction)?.push(error === undefined ? { kind } : { kind, error });
      },
    });
    return {
      onApplicationShutdown: () => {
        stop();
        this.#engine = undefined;
      },
    };
  }
}
