// What the drivers and the test helpers in this repository share beyond the published interface. Not published.
export { channels } from './engine/channels.js';
export { Deadlines } from './engine/deadlines.js';
export type { Engine, EngineOptions } from './engine/engine.js';
export { allowSendFirst } from './engine/first-statement.js';
export type { Opening, SendFirst } from './engine/first-statement.js';
export { Lease } from './engine/lease.js';
export { logFailure } from './engine/log.js';
export { Turns } from './engine/turns.js';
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
export {
  classifyPostgresError,
  guardPostgresPool,
  lossOfPostgresClient,
  postgresBeginSql,
  watchPostgresClient,
} from './sql/postgres.js';
export { canSendWithBegin, isExtendedQuery, sendWithBegin } from './sql/postgres-first-statement.js';
export { savepointSql } from './sql/savepoint.js';
export { controlIn, effectOf } from './sql/statement-kind.js';
