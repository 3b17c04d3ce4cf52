import { Catalog } from '../connection/catalog.js';
import type { TransactionDriver } from '../driver.interface.js';
import { ISOLATION_LEVELS, type IsolationLevel } from '../options/transaction-options.interface.js';
import { UnsupportedOperationError } from '../transaction.errors.js';
import type { Policy } from './policy.js';

export function isStricter(level: IsolationLevel, than: IsolationLevel): boolean {
  return ISOLATION_LEVELS.indexOf(level) > ISOLATION_LEVELS.indexOf(than);
}

export function stricterOf(level: IsolationLevel, other: IsolationLevel | undefined): IsolationLevel {
  return other && isStricter(other, level) ? other : level;
}

/** The level of a transaction that names none, by the server's word where it has given one. */
export function defaultIsolationOf(driver: TransactionDriver): IsolationLevel {
  return driver.isolation ?? Catalog.of(driver).isolation ?? driver.defaultIsolation;
}

/** The same for the transaction of a handler. */
export function unnamedIsolationOf(driver: TransactionDriver, policy: Policy): IsolationLevel {
  return driver.isolation ?? policy.handlerIsolation(defaultIsolationOf(driver));
}

export function checkIsolation(
  dataSource: string,
  driver: TransactionDriver | undefined,
  isolation: IsolationLevel | undefined,
): void {
  const levels = driver?.isolationLevels;
  if (!isolation || !levels || levels.includes(isolation)) return;
  throw new UnsupportedOperationError(
    `The data source "${dataSource}" has no isolation level ${isolation}.\nUse ${levels.join(' or ')}.`,
  );
}
