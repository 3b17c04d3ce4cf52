import type { DataSource } from 'typeorm';
import type { Engine } from '../../../transactions/src/extension.js';

const TRANSACTION_EVENTS = ['Start', 'Commit', 'Rollback'].flatMap((step) => [
  `beforeTransaction${step}`,
  `afterTransaction${step}`,
]);

export function hears({ subscribers }: DataSource, events: readonly string[]): boolean {
  return subscribers.some((subscriber) => events.some((event) => Reflect.get(subscriber, event)));
}

export function hearsOfTransactions(dataSource: DataSource): boolean {
  return hears(dataSource, TRANSACTION_EVENTS);
}

/** Begins the current transaction ahead of `sql`, if that is sure to begin it. */
export function openFor(engine: Engine, sql: string): Promise<void> | undefined {
  const { scope } = engine.place;
  // A callback at the beginning has a scope beside the transaction's own, and would wait for itself.
  return scope?.transaction.root.contains(scope) ? engine.open(sql) : undefined;
}

/** Makes a call that writes, so that subscribers hear of the transaction's start before they hear of its entities. */
export function afterStart<T>(
  engine: Engine,
  dataSource: DataSource,
  name: string,
  call: () => Promise<T>,
): Promise<T> {
  const opening = hearsOfTransactions(dataSource) ? openFor(engine, name) : undefined;
  return opening ? opening.then(call) : call();
}
