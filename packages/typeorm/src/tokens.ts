import { DEFAULT_DATA_SOURCE } from '../../transactions/src/extension.js';

/** The token of the `EntityManager` that follows the current transaction. */
export function getTransactionalEntityManagerToken(dataSource: string = DEFAULT_DATA_SOURCE): string {
  return `TransactionalEntityManager(${dataSource})`;
}

export function getOptionsToken(dataSource: string): string {
  return `TransactionalModuleOptions(${dataSource})`;
}
