import fc from 'fast-check';
import { nestMajor } from '../support/project.js';
import * as behaviours from './app/behaviours.js';
import { ENDINGS } from './app/host.js';
import { STRATEGIES } from './app/strategies.js';

export const FAMILIES = {
  Express: ['express'],
  Fastify: ['fastify'],
  microservices: ['message', 'hybrid', 'event'],
  gateways: ['ws', 'socket.io'],
  GraphQL: ['apollo', 'mercurius', 'field'],
  ExternalContextCreator: ['external'],
};

const TIMES = ['before start', 'module init', 'connected', 'microservice', 'after start', 'after a call'];
const MODULES = ['module', 'imported module'];
const PLACES = ['class', 'base class', 'parameter', 'sibling', 'class and method', ...MODULES, ...MODULES];
const DIRECT = ['unit', 'service'];
const USES_PROVIDER = [...DIRECT, 'live', 'named', 'always'];
const SCOPED = ['holder', 'request', 'durable', 'factory', 'refusal'];
const SPREADS_SCOPE = [...DIRECT, ...SCOPED];

export const isHttp = ({ transport }) => transport === 'express' || transport === 'fastify';
export const isGateway = ({ transport }) => FAMILIES.gateways.includes(transport);
export const hostUsesProvider = ({ host }) => USES_PROVIDER.includes(host);
export const usesProvider = (scenario) =>
  hostUsesProvider(scenario) || (scenario.enhancers ?? []).some(({ injects }) => USES_PROVIDER.includes(injects));

export const isScopedEnhancer = ({ scope, injects }) => Boolean(scope) || SPREADS_SCOPE.includes(injects);

const isScoped = ({ scope, host, enhancers }) =>
  Boolean(scope) || SCOPED.includes(host) || enhancers.some(isScopedEnhancer);

/** Nest 11 cannot build a scoped gateway, so one gets a plan in any app that declares an execution provider. */
export const mayHavePlan = (scenario) =>
  usesProvider(scenario) ||
  Boolean(scenario.compileRequestScope) ||
  (nestMajor === 11 && isGateway(scenario) && !scenario.undeclared && isScoped(scenario));

/** Stock Nest 11 cannot build a scoped gateway at all, so there a plan is compared with singletons. */
export const isOnUnscopedGateway = (scenario) => nestMajor === 11 && isGateway(scenario) && mayHavePlan(scenario);

export const isMessaging = (scenario) => isGateway(scenario) || ['message', 'hybrid'].includes(scenario.transport);
export const isStreamed = (scenario) => scenario.route === 'sse' || isMessaging(scenario);

/** Whether the host is built for each execution because an enhancer is. */
export const hasScopeFromProvider = ({ enhancers }) => enhancers.some(({ injects }) => DIRECT.includes(injects));

export const opensAroundInterceptors = ({ enhancers }) =>
  enhancers.some(({ kind, injects }) => ['guard', 'interceptor'].includes(kind) && USES_PROVIDER.includes(injects));

export const opensAroundGuards = ({ enhancers }) =>
  enhancers.some(({ kind, injects }) => kind === 'guard' && USES_PROVIDER.includes(injects));

/** One of `values` in `percent` of the cases. A failing case shrinks towards leaving it out. */
const sometimes = (percent, ...values) =>
  fc.oneof(
    { withCrossShrink: true },
    { weight: 100 - percent, arbitrary: fc.constant(undefined) },
    { weight: percent, arbitrary: fc.constantFrom(...values) },
  );

const enhancer = (injectable) =>
  fc.oneof(
    ...Object.entries(behaviours).map(([kind, choices]) =>
      fc.record({
        kind: fc.constant(kind),
        does: fc.constantFrom(...Object.keys(choices)),
        at: sometimes(80, ...PLACES, ...TIMES),
        form: sometimes(45, 'instance', 'subclass', 'factory', 'async factory', 'alias'),
        scope: sometimes(45, 'request', 'transient', 'durable'),
        injects: sometimes(50, ...injectable),
        property: sometimes(15, true),
      }),
    ),
  );

/** Drops from an enhancer what its way of registration has no place for. */
function possibleEnhancer({ transport }, { kind, does, at, form, scope, injects, property }) {
  if (at === 'parameter' && kind !== 'pipe') at = undefined;
  if (['connected', 'microservice'].includes(at) && transport !== 'hybrid') at = 'before start';
  if (TIMES.includes(at) || form === 'instance') return { kind, does, at, form: 'instance' };
  if (!MODULES.includes(at) && form !== 'subclass') form = undefined;
  // Start-up refuses a durable class that would keep an execution's value.
  if (scope === 'durable' && DIRECT.includes(injects)) scope = 'request';
  // Nest builds a global enhancer for each request only if it says so itself.
  if (MODULES.includes(at) && SPREADS_SCOPE.includes(injects)) scope ??= 'request';
  return { kind, does, at, form, scope, injects, property: injects && property };
}

/** Drops from a case what its transport has no place for, and every key without a value. */
export function possible(drawn) {
  const scenario = { ...drawn, enhancers: (drawn.enhancers ?? []).map((it) => possibleEnhancer(drawn, it)) };
  if (!isHttp(scenario)) {
    scenario.route = scenario.middleware = undefined;
    if (scenario.ending === 'file') scenario.ending = undefined;
  }
  if (scenario.transport !== 'hybrid') scenario.apart = undefined;
  // Nest builds a transient provider for each consumer, and a gateway or a resolver has none.
  const isController = isHttp(scenario) || FAMILIES.microservices.includes(scenario.transport);
  if (scenario.scope === 'transient' && !isController) scenario.scope = 'request';
  if (scenario.scope === 'durable' && usesProvider(scenario)) scenario.scope = 'request';
  // Nobody would answer where an interceptor takes the handler's place.
  if (scenario.route === 'own reply' && scenario.enhancers.some(({ kind }) => kind === 'interceptor')) {
    scenario.route = 'passthrough';
  }
  if (scenario.route === 'sse' && !scenario.ending?.includes('Observable')) scenario.ending = 'slow Observable';
  // The time that a provider takes would decide whether an error comes before the stream's headers.
  if (scenario.route === 'sse') scenario.slowProvider = undefined;
  if (usesProvider(scenario) || scenario.host === 'sibling') scenario.undeclared = undefined;
  // What injects an execution's value cannot remember anything from one message to the next.
  const remembers = ({ does, injects }) => does === 'allows once for each instance' && DIRECT.includes(injects);
  if (!isGateway(scenario) || scenario.overlap || scenario.enhancers.some(remembers)) scenario.oneSocket = undefined;
  return JSON.parse(JSON.stringify(scenario));
}

/** Cases on `transports`, whose handler may reach the execution provider or, without `provider`, never does. */
export function scenarios(transports, { provider }) {
  const scoped = [...SCOPED, 'holder', 'transient'];
  // A module that wraps handlers itself takes their instance from Nest, outside any execution.
  const direct = transports.includes('external') ? [] : ['unit', 'unit', 'service'];
  return fc
    .record({
      transport: fc.constantFrom(...transports),
      host: provider
        ? fc.oneof(
            { weight: 3, arbitrary: fc.constantFrom(...direct, 'live', 'named', 'always') },
            sometimes(90, ...scoped),
          )
        : sometimes(60, ...scoped, 'sibling'),
      scope: sometimes(15, 'request', 'transient', 'durable'),
      enhancers: fc.array(enhancer(provider ? [...direct, ...direct, 'live', 'live', ...scoped] : scoped), {
        maxLength: 4,
        size: 'max',
      }),
      ending: sometimes(85, ...Object.keys(ENDINGS)),
      route: sometimes(50, 'no content', 'headers', 'redirect', 'sse', 'post', 'passthrough', 'own reply'),
      parameter: sometimes(20, 'custom', 'custom', 'failing'),
      middleware: sometimes(20, 'holder', 'request'),
      property: sometimes(15, true),
      inherited: sometimes(15, true),
      tenants: sometimes(30, 'payload', ...Object.keys(STRATEGIES)),
      testing: sometimes(15, true),
      apart: sometimes(25, true),
      overlap: sometimes(25, true),
      oneSocket: sometimes(60, true),
      undeclared: sometimes(50, true),
      slowProvider: sometimes(provider ? 30 : 0, true),
      context: sometimes(provider ? 25 : 70, 'plain', 'setup', 'hooks'),
      transactions: sometimes(provider ? 15 : 50, true),
      compileRequestScope: sometimes(provider ? 20 : 0, true),
    })
    .map(possible);
}
