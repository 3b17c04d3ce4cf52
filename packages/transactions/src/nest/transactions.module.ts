import { type DynamicModule, Module } from '@nestjs/common';
import { type AsyncOptions, Shared } from '../../../common/src/index.js';
import type { DriverConnection, TransactionDriver, TransactionEngine } from '../driver.interface.js';
import type { EngineOptions } from '../propagation/engine.js';
import { ASYNC_RULES, checkOptions, FUNCTION, type Rules, SETTINGS_RULES } from '../options/check-options.js';
import { type DataSourceSettings, DEFAULT_DATA_SOURCE } from '../options/transaction-options.interface.js';
import { engineModule } from './engine.module.js';

/** The options of `TransactionsModule`. */
export interface TransactionsModuleOptions<
  Connection extends DriverConnection = DriverConnection,
> extends DataSourceSettings {
  driver: TransactionDriver<Connection>;
  /** Runs after each BEGIN, ahead of every other statement. */
  onBegin?: (engine: TransactionEngine<Connection>) => unknown;
}

const RULES: Rules = {
  ...SETTINGS_RULES,
  onBegin: FUNCTION,
  driver: {
    expected: 'a TransactionDriver, with connect() and classify()',
    accepts: (value) => FUNCTION.accepts(Object(value).connect) && FUNCTION.accepts(Object(value).classify),
    required: true,
  },
};

/** Transactions over a driver of your own. It is global, and provides `Transactions` and the `TransactionEngine`. */
@Shared('transactions.TransactionsModule')
@Module({})
export class TransactionsModule {
  /** Sets up one data source. */
  static forRoot<Connection extends DriverConnection>(
    options: TransactionsModuleOptions<Connection> & { dataSource?: string },
  ): DynamicModule {
    const { dataSource, ...settings } = options ?? {};
    return this.forRootAsync({ dataSource, useFactory: () => settings });
  }

  /** Sets up one data source with options from a factory. */
  static forRootAsync<Connection extends DriverConnection>(
    options: AsyncOptions<TransactionsModuleOptions<Connection>> & { dataSource?: string },
  ): DynamicModule {
    checkOptions('TransactionsModule', options, ASYNC_RULES);
    const useFactory = async (...dependencies: unknown[]): Promise<EngineOptions> => {
      const settings = await options.useFactory(...dependencies);
      checkOptions('TransactionsModule', settings, RULES);
      return settings as EngineOptions;
    };
    const metadata = engineModule(options.dataSource ?? DEFAULT_DATA_SOURCE, { ...options, useFactory });
    return { module: TransactionsModule, global: true, ...metadata };
  }
}
