import { nestMajor } from '../support/project.js';
import { isGateway, mayHavePlan, usesProvider } from './scenarios.js';

const INSTANCES = ['instance', 'unit', 'holder'];

const without = (event, keys) => Object.fromEntries(Object.entries(event).filter(([key]) => !keys.includes(key)));
const withoutExecutionValues = (event) => (event.unit === undefined ? event : without(event, ['instance', 'unit']));
const has = (scenario, ...behaviours) => scenario.enhancers.some(({ does }) => behaviours.includes(does));
const hasRefusal = ({ host, enhancers }) =>
  host === 'refusal' || enhancers.some(({ injects }) => injects === 'refusal');

/** Stock Nest 11 cannot build a scoped gateway at all, so there a plan is compared with singletons. */
export const needsUnscopedStock = (scenario) => nestMajor === 11 && isGateway(scenario) && usesProvider(scenario);

/**
 * The differences that the manual owns up to. `row` is text of a row of its table. `blur` takes from an event, on both
 * sides, what the row lets differ; it cannot touch a reply, or hide that an enhancer or the handler ran.
 * `refusedLater` names a call that a provider refuses as it is built. The enhancers ahead of that provider have their
 * turn on a plan, so all that is compared there is whether the handler ran.
 */
export const ALLOWED = [
  {
    row: 'builds it for each message',
    applies: needsUnscopedStock,
    blur: (event) => without(event, [...INSTANCES, 'mark', 'request', 'tenant']),
  },
  {
    row: 'opens its providers for each message',
    applies: ({ oneSocket }) => oneSocket,
    blur: withoutExecutionValues,
  },
  {
    row: 'gives a filter that needs a provider an execution of its own',
    applies: usesProvider,
    blur: (event) => (event.step.startsWith('filter') ? withoutExecutionValues(event) : event),
  },
  {
    row: 'opens its providers again, and builds their dependents afresh',
    applies: (scenario) => usesProvider(scenario) && has(scenario, 'retries', 'calls twice', 'calls twice at once'),
    blur: withoutExecutionValues,
  },
  {
    row: 'its error passes through the interceptors outside it',
    applies: (scenario) => mayHavePlan(scenario) && hasRefusal(scenario) && scenario.enhancers.length > 0,
    refusedLater: 'b',
  },
];
