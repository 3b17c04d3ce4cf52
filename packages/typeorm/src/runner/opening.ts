import type { DataSource } from 'typeorm';
import { type RoutingRunner, STATE } from './route.js';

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

/** Makes a call that writes, so that subscribers hear of the transaction's start before they hear of its entities. */
export function afterStart<T>(runner: RoutingRunner, name: string, call: () => Promise<T>): Promise<T> {
  const { route, source } = runner[STATE];
  const opening = hearsOfTransactions(source.dataSource) ? route.view.engine.open(name) : undefined;
  return opening ? opening.then(call) : call();
}
