import { type DynamicModule, Global, Module } from '@nestjs/common';
import {
  ALWAYS_OPEN,
  type AsyncOptions,
  neverDecorated,
  ONLY_AROUND_HANDLER,
  Shared,
} from '../../../common/src/index.js';
import { Engine, type EngineOptions } from '../propagation/engine.js';
import { EngineRegistry } from './engine.registry.js';
import './reach.check.js';
import { getEngineToken, getTransactionToken } from './tokens.js';
import { transactionProvider } from './transaction.provider.js';
import { Transactions } from './transactions.service.js';

/** What an application has once, however many data sources it has. */
@Shared('transactions.TransactionsCoreModule')
@Global()
@Module({ providers: [EngineRegistry, Transactions], exports: [EngineRegistry, Transactions] })
export class TransactionsCoreModule {}

/** The metadata of a global module with the engine and the transaction of one data source. */
export function engineModule(
  dataSource: string,
  { imports = [], inject = [], useFactory }: AsyncOptions<EngineOptions>,
): Required<Pick<DynamicModule, 'imports' | 'providers' | 'exports'>> {
  const engineToken = getEngineToken(dataSource);
  const transactionToken = getTransactionToken(dataSource);
  return {
    imports: [TransactionsCoreModule, ...imports],
    providers: [
      {
        provide: engineToken,
        inject: [EngineRegistry, ...inject],
        useFactory: async (registry: EngineRegistry, ...dependencies: unknown[]) =>
          registry.add(neverDecorated(new Engine(dataSource, await useFactory(...dependencies)))),
      },
      {
        provide: `AlwaysOpen(${dataSource})`,
        inject: [engineToken],
        useFactory: ({ options, policy }: Engine) => ({
          // Whatever a handler starts needs its tenant, even if the handler itself reaches no data.
          [ALWAYS_OPEN]: options.always || options.tenant ? [transactionToken] : [],
          [ONLY_AROUND_HANDLER]: policy.onlyAroundHandler,
        }),
      },
      transactionProvider(dataSource),
    ],
    exports: [TransactionsCoreModule, engineToken, transactionToken],
  };
}
