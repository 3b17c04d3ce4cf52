import type { DataSource, QueryRunner } from 'typeorm';
import type { Method } from '../../../common/src/index.js';
import { type RoutingRunner, STATE } from './route.js';

export type Broadcaster = QueryRunner['broadcaster'];
type BroadcasterClass = new (runner: object) => Broadcaster;

const NOBODY_HEARS = Promise.resolve();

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

/** The broadcaster of a transaction's own runner. TypeORM waits for it before each statement, with or without subscribers. */
export function quickClass(sample: Broadcaster, dataSource: DataSource): BroadcasterClass {
  const Stock = sample.constructor as BroadcasterClass;
  return class QuickBroadcaster extends Stock {
    override broadcast(event: string, ...args: unknown[]): Promise<void> {
      return event === 'BeforeQuery' && dataSource.subscribers.length === 0
        ? NOBODY_HEARS
        : ((Stock.prototype.broadcast as Method).call(this, event, ...args) as Promise<void>);
    }
  };
}

/**
 * The broadcaster of a runner that is no transaction's own. It calls subscribers where the runner's statements go, so
 * that what they inject goes there too, and shows them the runner of that transaction.
 */
export function forwardingClass(sample: Broadcaster): BroadcasterClass {
  const Stock = sample.constructor as BroadcasterClass;
  class ForwardingBroadcaster extends Stock {}
  for (const key of Object.getOwnPropertyNames(Stock.prototype).filter((name) => name.startsWith('broadcast'))) {
    function forward(this: { queryRunner: RoutingRunner }, ...args: unknown[]): unknown {
      const { view, ambient } = this.queryRunner[STATE].route;
      const { context } = view;
      const broadcaster = context.scope ? ambient.runner(context).broadcaster : this;
      return view.enter(() => (Stock.prototype[key] as Method).apply(broadcaster, args));
    }
    Reflect.set(ForwardingBroadcaster.prototype, key, forward);
  }
  return ForwardingBroadcaster;
}
