import type { BeginOptions, DriverConnection, TransactionDriver } from '../driver.interface.js';

/** What a statement needs in order to begin its transaction. */
export interface Opening {
  /** These have no timeout. */
  readonly options: BeginOptions;
  /** To be called once the database has accepted BEGIN. */
  onBegun(): void;
}

/** Sends BEGIN and one statement together, in such a way that the statement cannot run if BEGIN fails. */
export type SendFirst<T> = (connection: DriverConnection, opening: Opening) => Promise<T>;

const OWN = Symbol.for('nest-execution.sends-first');

/** Says that the connections of `driver` serve a `SendFirst`. A copy of it, which may begin otherwise, does not count. */
export function allowSendFirst(driver: TransactionDriver): void {
  Reflect.set(driver, OWN, driver);
}

export function allowsSendFirst(driver: TransactionDriver): boolean {
  return Reflect.get(driver, OWN) === driver;
}
