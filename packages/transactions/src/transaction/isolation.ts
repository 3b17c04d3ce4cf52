import { Catalog } from '../connection/catalog.js';
import type { TransactionDriver } from '../driver.interface.js';
import { ISOLATION_LEVELS, type IsolationLevel } from '../options/transaction-options.interface.js';
import { PropagationError, UnsupportedOperationError } from '../transaction.errors.js';
import { DEFAULT_POLICY, type Policy } from './policy.js';
import type { Attempt } from './source.js';

export function isStricter(level: IsolationLevel, than: IsolationLevel): boolean {
  return ISOLATION_LEVELS.indexOf(level) > ISOLATION_LEVELS.indexOf(than);
}

function stricterOf(level: IsolationLevel, other: IsolationLevel | undefined): IsolationLevel {
  return other && isStricter(other, level) ? other : level;
}

/** The level of a handler's transaction that names none, by the word of its pool's server where that has given one. */
export function unnamedIsolationOf(driver: TransactionDriver, policy: Policy, replica = false): IsolationLevel {
  return driver.isolation ?? policy.handlerIsolation(Catalog.of(driver, replica).isolation ?? driver.defaultIsolation);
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

/** The isolation level of one transaction, and with it the pool that can serve it. */
export class Isolation {
  /** Chooses the level if none is named. Only a handler's transaction has its data source's policy. */
  policy = DEFAULT_POLICY;
  /** The level at which it has begun. */
  current: IsolationLevel | undefined;
  /** The strictest level that a block has asked for. */
  #floor: IsolationLevel | undefined;

  constructor(private readonly attempt: Attempt) {}

  /** Whether it was asked to keep one snapshot for all its statements. */
  get isAskedForSnapshot(): boolean {
    return isStricter(stricterOf(this.attempt.options.isolation ?? 'READ COMMITTED', this.#floor), 'READ COMMITTED');
  }

  /** Whether later writes are safe only in the transaction of the reads that they rest on. */
  protectsReads(driver: TransactionDriver): boolean {
    return (
      this.isAskedForSnapshot ||
      (this.attempt.options.isolation ?? this.#unnamed(driver, this.policy)) === 'SERIALIZABLE'
    );
  }

  /** A standby cannot run SERIALIZABLE. */
  usesReplica(driver: TransactionDriver, own?: IsolationLevel): boolean {
    const { replica, options } = this.attempt;
    return replica === true && ![own, this.#floor, options.isolation ?? driver.isolation].includes('SERIALIZABLE');
  }

  levelOn(driver: TransactionDriver): IsolationLevel {
    return (
      this.current ?? stricterOf(this.attempt.options.isolation ?? this.#unnamed(driver, this.policy), this.#floor)
    );
  }

  /** Has it begin at `level` or a stricter one. Gives `false` if it is too late for that. */
  raise(level: IsolationLevel): boolean {
    if (this.current || this.attempt.adopted) return false;
    this.#floor = stricterOf(level, this.#floor);
    return true;
  }

  /** Makes sure that the block `name` runs at `level` or a stricter one. */
  require(level: IsolationLevel, driver: () => TransactionDriver, name: string): void {
    if (this.raise(level) || !isStricter(level, this.levelOn(driver()))) return;
    throw new PropagationError(
      `${name} needs the isolation level ${level}, and the transaction of ${this.attempt.name} has begun with ` +
        `${this.levelOn(driver())}.\nAsk for ${level} where the transaction begins, or use Propagation.REQUIRES_NEW.`,
    );
  }

  /** Fixes the level, and gives what BEGIN must name. An application's `own` transaction brings its level along. */
  begin(driver: TransactionDriver, own?: { readonly isolation?: IsolationLevel }): IsolationLevel | undefined {
    const asked = this.attempt.options.isolation;
    const usual = this.#unnamed(driver, DEFAULT_POLICY);
    const least = this.isAskedForSnapshot ? this.levelOn(driver) : undefined;
    const level = own ? stricterOf(own.isolation ?? asked ?? usual, least) : this.levelOn(driver);
    this.current = level;
    return level !== usual || level === this.#floor || own?.isolation ? level : (asked ?? driver.isolation);
  }

  #unnamed(driver: TransactionDriver, policy: Policy): IsolationLevel {
    return unnamedIsolationOf(driver, policy, this.usesReplica(driver));
  }
}
