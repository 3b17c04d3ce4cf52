import type { DataSource } from 'typeorm';
import { type RoutingRunner, STATE } from './route.js';

export const START_EVENTS = ['beforeTransactionStart', 'afterTransactionStart'];

export function hears({ subscribers }: DataSource, events: readonly string[]): boolean {
  for (const subscriber of subscribers) for (const event of events) if (Reflect.get(subscriber, event)) return true;
  return false;
}

/** Makes a call that writes, so that subscribers hear of the transaction's start before they hear of its entities. */
export function afterStart<T>(runner: RoutingRunner, name: string, call: () => Promise<T>): Promise<T> {
  const { route, source } = runner[STATE];
  if (!hears(source.dataSource, START_EVENTS)) return call();
  // The logger is shown the transaction's own runner with the BEGIN, so that must exist.
  route.ambient.runner();
  const opening = route.view.engine.open(name);
  return opening ? opening.then(call) : call();
}
