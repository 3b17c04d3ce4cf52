import { AsyncLocalStorage } from 'node:async_hooks';
import { Clock } from './clock.js';

/** The calls of a case, and the tenant of each. */
export const TENANTS = { a: 'one', b: 'suspended', c: 'one' };

const HOLDERS = ['holder', 'durable', 'transient', 'factory'];

export const fail = (error) => {
  throw error;
};

/** Finds which call a request, a message, a socket or a GraphQL context belongs to. */
export const callOf = (it) => it?.headers?.['x-call'] ?? it?.req?.headers?.['x-call'] ?? it?.data?.call ?? it?.call;

export const callIn = (host) => host.getArgs().map(callOf).find(Boolean);

/** What the parts of one case's app share, and the journal that they write. */
export class World {
  store = new AsyncLocalStorage();
  /** How many times the execution provider has opened and not yet closed. */
  open = 0;
  #events = [];

  constructor(scenario, side, transport) {
    Object.assign(this, { scenario, side, transport, clock: new Clock(scenario.route === 'sse') });
  }

  /** Notes that `instance` took part in a call, and what it could see. */
  note(call, step, instance, seen = {}) {
    const { built, injects, dependency } = instance;
    const event = { call, step, instance, ...seen };
    if (!built) event.unbuilt = true;
    if (this.store.getStore() === call) event.inStore = true;
    if (injects === 'live') event.live = dependency?.name;
    if (injects === 'unit') event.unit = dependency;
    if (injects === 'service') event.unit = dependency?.dependency;
    if (HOLDERS.includes(injects)) Object.assign(event, { holder: dependency, mark: dependency?.mark });
    if (injects === 'transient') event.inquirer = dependency?.dependency?.constructor.name;
    if (injects === 'request') Object.assign(event, { request: callOf(dependency), tenant: dependency?.tenantId });
    this.#events.push(event);
  }

  eventsOf(call) {
    return this.#events.filter((event) => event.call === call);
  }

  /** The events of each call. An object becomes a number, which is the same wherever the object is. */
  journal() {
    const numbers = new Map();
    const numbered = (value) =>
      typeof value === 'object' ? (numbers.get(value) ?? numbers.set(value, numbers.size + 1).size) : value;
    const plain = ({ call, ...event }) =>
      Object.fromEntries(Object.entries(event).map(([key, value]) => [key, numbered(value)]));
    const calls = [...Object.keys(TENANTS), undefined];
    return Object.fromEntries(calls.map((call) => [call ?? 'unknown', this.eventsOf(call).map(plain)]));
  }
}
