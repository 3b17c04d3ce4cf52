import type { DataSource, QueryRunner } from 'typeorm';
import { clientOf } from '../driver/database.js';
import { dataSourceOf } from '../seams.js';

const OBTAINERS = ['obtainMasterConnection', 'obtainSlaveConnection'] as const;

/** Whether a runner has asked for its connection. */
export function hasAsked(runner: QueryRunner): boolean {
  return Boolean(Reflect.get(runner, 'databaseConnectionPromise'));
}

/** Whether a call of `connect()` needs no watching: the runner is connected, or the call is part of one that is watched. */
export function isCovered(runner: QueryRunner): boolean {
  return Boolean(clientOf(runner)) || Reflect.get(runner, 'driver') !== (dataSourceOf(runner) as DataSource).driver;
}

/** A runner's request for a connection, which can be given up. */
export class PoolRequest {
  #reject: ((reason: unknown) => void) | undefined;

  constructor(private readonly runner: QueryRunner) {}

  get isWaiting(): boolean {
    return this.#reject !== undefined;
  }

  /** Calls `work`, which may have the runner ask the pool before it returns. */
  during<T>(work: () => T): T {
    const { runner } = this;
    if (clientOf(runner)) return work();
    const driver: DataSource['driver'] = Reflect.get(runner, 'driver');
    const obtainers = OBTAINERS.map((name) => [name, { value: () => this.#follow(driver[name]()) }]);
    Reflect.set(runner, 'driver', Object.create(driver, Object.fromEntries(obtainers)));
    try {
      return work();
    } finally {
      Reflect.set(runner, 'driver', driver);
    }
  }

  /** Fails all that waits for the connection. The runner can ask again. */
  giveUp(reason: unknown): void {
    if (!this.#reject) return;
    Reflect.set(this.runner, 'databaseConnectionPromise', undefined);
    this.#reject(reason);
    this.#reject = undefined;
  }

  #follow(asking: Promise<[unknown, () => void] | { release(): void }>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#reject = reject;
      asking.then((checkout) => {
        const isWanted = this.isWaiting;
        this.#reject = undefined;
        // A pool cannot withdraw a request, so a connection that comes too late is handed straight back.
        if (isWanted) resolve(checkout);
        else if (Array.isArray(checkout)) checkout[1]();
        else checkout.release();
      }, reject);
    });
  }
}
