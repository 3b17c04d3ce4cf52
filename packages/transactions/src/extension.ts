// What the drivers and the test helpers in this repository share beyond the published interface. Not published.
export { Deadlines } from './connection/deadlines.js';
export { Lease } from './connection/lease.js';
export { Mutex } from './connection/mutex.js';
export type { Send, Sender } from './drivers/sender.js';
export { logFailure, logWarning } from './log.js';
export { findDeclaration } from './nest/declaration.js';
export { engineModule, TransactionsCoreModule } from './nest/engine.module.js';
export { EngineRegistry } from './nest/engine.registry.js';
export { splitWiring, tenancyProviders, WIRING_RULES } from './nest/wiring.js';
export type { Wiring } from './nest/wiring.js';
export {
  ASYNC_RULES,
  BOOLEAN,
  checkOptions,
  FUNCTION,
  OBJECT,
  SETTINGS_RULES,
  checkTransactionOptions,
} from './options/check-options.js';
export type { Rules } from './options/check-options.js';
export { DEFAULT_DATA_SOURCE } from './options/transaction-options.interface.js';
export { Engine } from './propagation/engine.js';
export type { EngineOptions } from './propagation/engine.js';
export { EngineView } from './propagation/engine-view.js';
export { destinationOf } from './propagation/blocks/late-work.js';
export type { OwnTransactionOptions } from './propagation/blocks/own-options.js';
export { mayWrite } from './propagation/statements/outside.js';
export { currentContexts, detach, isolate } from './propagation/context.js';
export type { Block, TransactionContext } from './propagation/context.js';
export type {
  LocalSettings,
  ReadOptions,
  ServerBeginOptions,
  ServerConnection,
} from './server-connection.interface.js';
export type { ConnectionHooks } from './servers/connection-hooks.js';
export { classifyMysqlError, MysqlConnection } from './servers/mysql.connection.js';
export type { MysqlClient } from './servers/mysql.connection.js';
export {
  classifyPostgresError,
  guardPostgresPool,
  lossOfPostgresClient,
  watchPostgresClient,
} from './servers/postgres-client.js';
export { PostgresConnection } from './servers/postgres.connection.js';
export type { PostgresClient } from './servers/postgres.connection.js';
export { isToolQuery, PostgresLocalState } from './servers/session/index.js';
export { savepointSql } from './servers/savepoint-sql.js';
export { scanStatement } from './sql/statement.js';
export type { Dialect, Statement } from './sql/statement.js';
export { quote } from './transaction.errors.js';
export { channels } from './transaction/channels.js';
export { isStricter, unnamedIsolationOf } from './transaction/isolation.js';
export { DEFAULT_POLICY, existingAppPolicy } from './transaction/policy.js';
export type { Transaction } from './transaction/transaction.js';
