import {
  hasScopeFromProvider,
  isOnUnscopedGateway,
  isStreamed,
  mayHavePlan,
  opensAroundInterceptors,
  usesProvider,
} from './scenarios.js';

const INSTANCES = ['instance', 'unit', 'holder'];

const without = (event, keys) => Object.fromEntries(Object.entries(event).filter(([key]) => !keys.includes(key)));
const has = (scenario, ...behaviours) => scenario.enhancers.some(({ does }) => behaviours.includes(does));
const isTransient = ({ scope }) => scope === 'transient';
const hasRefusal = ({ host, enhancers }) => [host, ...enhancers.map(({ injects }) => injects)].includes('refusal');

function withoutExecutionValues(event, scenario) {
  const isPerExecution = event.unit !== undefined || (event.step === 'handler' && hasScopeFromProvider(scenario));
  return isPerExecution ? without(event, ['instance', 'unit']) : event;
}

/**
 * The differences that the manual owns up to. `row` is text of a row of its table, and the rest is what may differ:
 *
 * - `asIf` gives the case in which stock Nest does what the row says of the plan.
 * - `blur` takes details from an event, on both sides. It cannot touch a reply, or hide that something ran.
 * - `sees` is a detail that the plan's steps may have where those of stock Nest lack it.
 * - `logs` matches errors that only one side logs.
 * - With `runsLess` the plan may leave out steps of stock Nest's. It may add none, and replies the same.
 * - `refusedLater` names a call that a provider refuses as it is built. The enhancers ahead of that provider have their
 *   turn on a plan, so what is compared there is whether the handler ran, or an interceptor answered in its place.
 */
export const ALLOWED = [
  {
    row: 'builds it for each message',
    applies: isOnUnscopedGateway,
    asIf: (scenario) => ({ ...scenario, unscoped: true }),
    blur: (event) => without(event, [...INSTANCES, 'mark', 'request', 'tenant', 'inquirer']),
  },
  {
    row: 'opens its providers for each message',
    applies: (scenario) => usesProvider(scenario) && scenario.oneSocket,
    blur: withoutExecutionValues,
  },
  {
    row: 'gives a filter that needs a provider an execution of its own',
    applies: usesProvider,
    blur: (event, scenario) => (event.step.startsWith('filter') ? withoutExecutionValues(event, scenario) : event),
  },
  {
    row: 'opens its providers again, and builds their dependents afresh',
    applies: (scenario) => usesProvider(scenario) && has(scenario, 'retries', 'calls twice', 'calls twice at once'),
    blur: withoutExecutionValues,
  },
  {
    row: 'starts no further step, and logs a later error',
    applies: (scenario) => mayHavePlan(scenario) && has(scenario, 'calls twice at once', 'times out'),
    logs: /failed after it was abandoned/,
    runsLess: true,
  },
  {
    row: 'logs an error instead, if a provider has closed with that interceptor',
    applies: (scenario) =>
      opensAroundInterceptors(scenario) &&
      has(scenario, 'subscribes after its answer', 'revalidates behind its answer'),
    logs: /cannot go on after an interceptor has answered for it/,
    runsLess: true,
  },
  {
    row: 'passes them on once the Observable has ended',
    applies: (scenario) => mayHavePlan(scenario) && !isStreamed(scenario) && scenario.ending === 'failing Observable',
    asIf: (scenario) => ({ ...scenario, ending: 'Observable that fails at once' }),
  },
  {
    row: 'logs it and runs no filter',
    applies: (scenario) => mayHavePlan(scenario) && scenario.route === 'own reply' && scenario.ending === 'rejection',
    logs: /failed after its reply had started|^secret$/,
    runsLess: true,
  },
  {
    row: 'may keep it for the rest of that call',
    applies: (scenario) => mayHavePlan(scenario) && has(scenario, 'enters a store'),
    sees: 'inStore',
  },
  {
    row: 'runs its constructor',
    applies: (scenario) =>
      scenario.transport === 'external' && mayHavePlan(scenario) && scenario.enhancers.some(isTransient),
    asIf: (scenario) => ({
      ...scenario,
      enhancers: scenario.enhancers.map((it) => (isTransient(it) ? { ...it, scope: undefined } : it)),
    }),
  },
  {
    row: 'its error passes through the interceptors outside it',
    applies: (scenario) => mayHavePlan(scenario) && hasRefusal(scenario) && scenario.enhancers.length > 0,
    refusedLater: 'b',
  },
];

export const allowedIn = (scenario) => ALLOWED.filter(({ applies }) => applies(scenario));
