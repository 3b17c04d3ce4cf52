import { nestMajor } from '../support/project.js';
import { hasScopeFromProvider, isMessaging, isOnUnscopedGateway, isScopedEnhancer, isStreamed } from './scenarios.js';
import { FAMILIES, mayHavePlan, opensAroundGuards, opensAroundInterceptors, usesProvider } from './scenarios.js';

const INSTANCES = ['instance', 'unit', 'holder'];
const LATE_FAILURES = ['rejection', 'empty Observable', 'failing Observable', 'Observable that fails at once'];

const BEHIND_AN_INTERCEPTOR = /: (interceptor|pipe|handler)/;

const without = (event, keys) => Object.fromEntries(Object.entries(event).filter(([key]) => !keys.includes(key)));
const has = (scenario, ...behaviours) => scenario.enhancers.some(({ does }) => behaviours.includes(does));
const hasRefusal = ({ host, enhancers }) => [host, ...enhancers.map(({ injects }) => injects)].includes('refusal');
const lacksPayload = ({ tenants, scope, host, enhancers }) =>
  tenants
    ? tenants !== 'payload'
    : [scope, host, ...enhancers.flatMap((it) => [it.scope, it.injects])].includes('durable');
const hasPayloadAlone = ({ transport, tenants }) => tenants === 'payload' && FAMILIES.GraphQL.includes(transport);
const isTransient = ({ scope }) => scope === 'transient';
const isDurableFilter = ({ kind, at, scope }) => kind === 'filter' && at?.endsWith('module') && scope === 'durable';
const remembers = (enhancer) => enhancer.does === 'allows once for each instance' && isScopedEnhancer(enhancer);
const isValue = (received) => received !== 'end' && !/error|exception|"value":{}/.test(JSON.stringify(received));

const changing = (isChanged, change) => (scenario) => ({
  ...scenario,
  enhancers: scenario.enhancers.map((enhancer) => (isChanged(enhancer) ? { ...enhancer, ...change } : enhancer)),
});

export const withoutTransients = changing(isTransient, { scope: undefined });

function withoutExecutionValues(event, scenario) {
  const isPerExecution = event.unit !== undefined || (event.step === 'handler' && hasScopeFromProvider(scenario));
  return isPerExecution ? without(event, ['instance', 'unit']) : event;
}

/**
 * The differences that the manual owns up to, for a handler on a plan. `row` is text of a row of its table, and the
 * rest is what may differ:
 *
 * - `asIf` gives the case in which stock Nest does what the row says of the plan.
 * - `blur` takes details from an event, on both sides. It cannot hide that something ran.
 * - `sees` is a detail that the plan's steps may have where those of stock Nest lack it.
 * - `logs` matches errors that only one side logs.
 * - `hears` matches an error that the plan hands to an interceptor which has answered already, in place of logging it.
 * - `compares` picks what must be equal of the messages that a client receives.
 * - `omits` matches the steps of stock Nest's that the plan may leave out, as in `b: pipe0`. It may add none. No row
 *   can excuse an enhancer that is missing ahead of a handler that ran.
 * - With `inAnyOrder` the plan may reorder the steps.
 * - `refused` names a call that is refused as its providers are built. What has a turn before that differs, so what is
 *   compared there is whether the handler ran, or an interceptor answered in its place.
 */
export const ALLOWED = [
  {
    row: 'its error passes through the interceptors outside it',
    applies: (scenario) => hasRefusal(scenario) && scenario.enhancers.length > 0,
    refused: 'b',
  },
  {
    row: 'also tries the scoped ones',
    applies: ({ transport, tenants, enhancers }) =>
      tenants === 'refusing' &&
      enhancers.some((it) => it.kind === 'filter' && (isScopedEnhancer(it) || FAMILIES.GraphQL.includes(transport))),
    refused: 'b',
  },
  {
    row: 'injects the request',
    applies: (scenario) => lacksPayload(scenario) || hasPayloadAlone(scenario),
    sees: 'request',
  },
  {
    row: 'injects the request',
    applies: (scenario) => lacksPayload(scenario) && hasRefusal(scenario),
    refused: 'b',
    omits: /^b: (handler|answer instead)$/,
  },
  {
    row: 'A filter that injects an execution provider gets new instances',
    applies: usesProvider,
    blur: (event, scenario) => (event.step.startsWith('filter') ? withoutExecutionValues(event, scenario) : event),
  },
  {
    row: 'opens its providers again, and builds their dependents afresh',
    applies: (scenario) => usesProvider(scenario) && has(scenario, 'retries', 'calls twice', 'calls twice at once'),
    blur: withoutExecutionValues,
  },
  {
    row: 'the steps of the two runs may come in another order',
    applies: (scenario) => has(scenario, 'calls twice at once'),
    inAnyOrder: true,
  },
  {
    row: 'starts no further step, and logs a later error',
    applies: (scenario) => has(scenario, 'calls twice at once', 'times out'),
    logs: /failed after it was abandoned/,
    omits: BEHIND_AN_INTERCEPTOR,
  },
  {
    row: 'the handler does not run and an error is logged',
    applies: (scenario) =>
      opensAroundInterceptors(scenario) &&
      has(scenario, 'subscribes after its answer', 'revalidates behind its answer'),
    logs: /cannot go on after an interceptor has answered for it|failed after it was abandoned/,
    hears: /^interceptor\d+ missed UNIT was used after its execution/,
    omits: BEHIND_AN_INTERCEPTOR,
  },
  {
    row: 'passes them on once the Observable has ended',
    applies: (scenario) => !isStreamed(scenario) && scenario.ending === 'failing Observable',
    asIf: (scenario) => ({ ...scenario, ending: 'Observable that fails at once' }),
  },
  {
    row: 'logs it and runs no filter',
    applies: ({ route, ending }) => route === 'own reply' && LATE_FAILURES.includes(ending),
    logs: /failed after its reply had started|^secret$|^no elements in sequence$/,
    omits: /: filter/,
  },
  {
    row: 'may keep it for the rest of that call',
    applies: (scenario) => has(scenario, 'enters a store', 'runs in a store'),
    sees: 'inStore',
    blur: (event, { enhancers }) =>
      event.step.startsWith('interceptor') &&
      enhancers.some(({ kind, does }) => kind === 'pipe' && does === 'enters a store')
        ? without(event, ['inStore'])
        : event,
  },
  {
    row: 'may keep it for the rest of that call',
    applies: (scenario) => opensAroundGuards(scenario) && has(scenario, 'enters a store'),
    blur: (event) => (event.step.startsWith('filter') ? without(event, ['inStore']) : event),
  },
  {
    row: 'sends the client an error',
    applies: (scenario) => isMessaging(scenario) && has(scenario, 'rethrows', 'answers later'),
    compares: isValue,
    logs: /./,
    omits: /^uncaught$/,
  },
  {
    row: 'builds it for each message',
    applies: isOnUnscopedGateway,
    asIf: (scenario) => ({ ...changing(remembers, { does: 'allows' })(scenario), unscoped: true }),
    blur: (event) => without(event, [...INSTANCES, 'mark', 'request', 'tenant', 'inquirer']),
  },
  {
    row: 'opens its providers for each message',
    applies: ({ oneSocket }) => oneSocket,
    blur: (event, scenario) =>
      /^(handler|filter)/.test(event.step)
        ? without(event, [...INSTANCES, 'mark'])
        : withoutExecutionValues(event, scenario),
  },
  {
    row: 'runs its constructor',
    applies: ({ transport, enhancers }) => transport === 'external' && enhancers.some(isTransient),
    asIf: withoutTransients,
  },
  {
    row: 'runs that filter',
    applies: ({ tenants, enhancers }) => nestMajor === 11 && tenants && enhancers.some(isDurableFilter),
    asIf: changing(isDurableFilter, { scope: 'request' }),
    blur: (event) => (event.step.startsWith('filter') ? without(event, [...INSTANCES, 'request', 'tenant']) : event),
  },
];

/** A case that asks for no plan is allowed no difference. */
export const allowedIn = (scenario) =>
  mayHavePlan(scenario) ? ALLOWED.filter(({ applies }) => applies(scenario)) : [];
