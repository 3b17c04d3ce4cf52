const peer = (label, settings) => ({ label, settings });
const ours = (label, settings) => ({ label, settings, isOurs: true });
/** Runs only when `--contender` names it. */
const optional = (contender) => ({ ...contender, isOptional: true });

const faster = (name, other, atLeast) => ({ name, other, metric: 'rate', atLeast });
/** Growth counts as linear when `factor` times the size takes at most a fifth more than `factor` times as long. */
const linear = (name, other, metric, factor) => ({ name, other, metric, atMost: factor * 1.2 });

const singletons = peer('Singletons', { carrier: 'argument' });
const requestScope = peer('Stock request scope', { carrier: 'request' });
const cls = peer('nestjs-cls, tuned', { carrier: 'cls' });
const execution = ours('Per-execution services', { carrier: 'execution' });
const live = ours('Singletons with a live handle', { carrier: 'live' });
const compiled = ours('compileRequestScope', { carrier: 'compiled' });
const transactionalModule = ours('TransactionalModule', { style: 'module' });

const count = (number) => number.toLocaleString('en-US');
const sized = (prefix, sizes, create) => Object.fromEntries(sizes.map((size) => [`${prefix}-${size}`, create(size)]));
const SIZES = [10, 100, 1000];
const APPS = [5000, 1000];

/**
 * Every scenario. The first contender is the baseline, unless a contender names its own. `settings` go to the app of
 * that name in app/. A scenario that runs `everywhere` is also part of the shorter runs on Express and Nest 12.
 */
export const scenarios = {
  plain: {
    title: 'No database, ten services deep',
    measure: 'throughput',
    everywhere: true,
    settings: { app: 'services' },
    contenders: {
      singletons,
      'request-scope': requestScope,
      'cls-middleware': peer('nestjs-cls, by middleware', { carrier: 'cls', mount: 'middleware' }),
      cls,
      execution,
      live,
      compiled,
      'cls-guard': optional(peer('nestjs-cls, by guard', { carrier: 'cls', mount: 'guard' })),
      'cls-interceptor': optional(peer('nestjs-cls, by interceptor', { carrier: 'cls', mount: 'interceptor' })),
    },
    targets: [
      faster('execution', 'singletons', 0.9),
      faster('live', 'singletons', 0.85),
      faster('execution', 'request-scope', 3),
      faster('compiled', 'request-scope', 4),
    ],
  },

  awaiting: {
    title: 'No database, ten services that each await the next',
    measure: 'throughput',
    settings: { app: 'services', awaiting: true },
    contenders: { singletons, cls, execution, live },
    targets: [],
  },

  transaction: {
    title: 'Insert and select in one PostgreSQL transaction',
    measure: 'throughput',
    everywhere: true,
    needsDatabase: true,
    // Far more code to optimize, at far fewer requests a second.
    warmupFactor: 2,
    settings: { app: 'transaction' },
    contenders: {
      manual: peer('Hand-written transaction', { style: 'manual' }),
      'request-scope': peer('Stock request scope', { style: 'request' }),
      cls: peer('nestjs-cls, tuned', { style: 'cls' }),
      'typeorm-transactional': peer('typeorm-transactional', { style: 'typeormTransactional' }),
      module: transactionalModule,
      provider: optional(ours('Hand-written execution provider', { style: 'provider' })),
    },
    targets: [faster('module', 'manual', 0.95)],
  },

  untouched: {
    title: 'A route that reaches no execution provider',
    measure: 'throughput',
    // The target is within one percent of the baseline.
    roundsFactor: 2,
    settings: { app: 'services', carrier: 'argument' },
    contenders: {
      stock: peer('Stock Nest', { elsewhere: 'argument' }),
      control: peer('Stock Nest again (the noise)', { elsewhere: 'argument' }),
      execution: ours('Execution provider elsewhere', { elsewhere: 'execution' }),
      live: ours('AsyncLocalStorage enabled elsewhere', { elsewhere: 'live' }),
    },
    targets: [faster('execution', 'stock', 0.99)],
  },

  enhancers: {
    title: 'With a request-scoped guard, interceptor and pipe',
    measure: 'throughput',
    settings: { app: 'services', enhancers: true },
    reply: (id, user) => ({ admitted: true, data: { id, user } }),
    contenders: { 'request-scope': requestScope, execution, compiled },
    targets: [faster('execution', 'request-scope', 3)],
  },

  scale: {
    title: 'From 10 to 1,000 providers in a chain',
    measure: 'throughput',
    settings: { app: 'services', carrier: 'execution' },
    contenders: {
      ...sized('services', SIZES, (services) => ours(`${count(services)} per-execution services`, { services })),
      ...sized('providers', SIZES, (wrappers) => ({
        ...ours(`${count(wrappers)} execution providers`, { services: 1, wrappers }),
        baseline: 'providers-10',
      })),
    },
    targets: ['services', 'providers'].flatMap((kind) => [
      linear(`${kind}-100`, `${kind}-10`, 'cpu', 10),
      linear(`${kind}-1000`, `${kind}-100`, 'cpu', 10),
    ]),
  },

  startup: {
    title: 'Start-up, with a route for every five providers',
    measure: 'startup',
    roundsFactor: 0.3,
    settings: { app: 'large' },
    contenders: {
      ...sized('stock', APPS, (providers) => ({
        ...peer(`Stock Nest, ${count(providers)} providers`, { providers }),
        baseline: `stock-${providers}`,
      })),
      ...sized('imported', APPS, (providers) => ({
        ...ours(`Only imported, ${count(providers)} providers`, { providers, imported: true }),
        baseline: `stock-${providers}`,
      })),
      ...sized('execution', APPS, (providers) => ({
        ...ours(`All per execution, ${count(providers)} providers`, { providers, imported: true, perExecution: true }),
        baseline: `stock-${providers}`,
      })),
    },
    targets: ['imported', 'execution'].flatMap((kind) => [
      { name: `${kind}-5000`, other: 'stock-5000', metric: 'boot', atMost: 1.15 },
      { name: `${kind}-5000`, other: 'stock-5000', metric: 'total', atMost: 1.15 },
      linear(`${kind}-5000`, `${kind}-1000`, 'boot', 5),
    ]),
  },

  heap: {
    title: 'Heap after garbage collection',
    measure: 'heap',
    settings: { app: 'services' },
    contenders: { execution, live, compiled: optional(compiled), singletons: optional(singletons) },
    targets: ['execution', 'live', 'compiled'].map((name) => ({ name, metric: 'growth', atMost: 1.05 })),
  },
};

/** The contender that `name` is compared with. */
export const baselineOf = ({ contenders }, name) => contenders[name].baseline ?? Object.keys(contenders)[0];
