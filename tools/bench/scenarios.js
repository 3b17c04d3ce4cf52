import { LIBRARIES } from './published.js';

const peer = (label, settings) => ({ label, settings });
const ours = (label, settings) => ({ label, settings, isOurs: true });
/** Runs only when `--contender` names it. */
const optional = (contender) => ({ ...contender, isOptional: true });

const faster = (name, other, atLeast) => ({ name, other, metric: 'rate', atLeast });
/** Growth counts as linear when `factor` times the size takes at most a fifth more than `factor` times as long. */
const linear = (name, other, metric, factor) => ({ name, other, metric, atMost: factor * 1.2 });

const singletons = peer('Singletons', { carrier: 'argument' });
const stock = peer('Stock Nest', { elsewhere: 'argument' });
const requestScope = peer('Stock request scope', { carrier: 'request' });
const cls = peer('nestjs-cls, tuned', { carrier: 'cls' });
const execution = ours('Per-execution services', { carrier: 'execution' });
const live = ours('Singletons with a live handle', { carrier: 'live' });
const compiled = ours('compileRequestScope', { carrier: 'compiled' });
const transactionalModule = ours('TransactionalModule', { style: 'module' });
const prepared = ours('TransactionalModule, prepare: true', { style: 'module', prepare: true });

const count = (number) => number.toLocaleString('en-US');
const sized = (prefix, sizes, create) => Object.fromEntries(sizes.map((size) => [`${prefix}-${size}`, create(size)]));
const SIZES = [10, 100, 1000];
const APPS = [5000, 1000];

const withDatabase = (result) => ({
  measure: 'throughput',
  needsDatabase: true,
  connections: 64,
  // Far more code to optimize, at far fewer requests a second.
  effort: { warmup: 6 },
  reply: (id, user) => ({ id: String(id), result: result(id, user) }),
});
const itemName = (id) => `item-${id}`;
const author = (_id, user) => user;
const byHand = peer('By hand', { style: 'manual' });
const clsTransactional = peer('nestjs-cls, tuned', { style: 'cls' });

/** A second process of the baseline. Its distance from the first is the noise. */
const again = ({ label, settings }) => peer(`${label}, again (the noise)`, settings);

/** `share` is the target beside hand-written code. An existing app may stay a twentieth below it. */
const typeorm = (title, settings, result, { share, trips, contenders, targets = [], ...rest }) => ({
  ...withDatabase(result),
  title,
  packages: ['typeorm', 'pg', 'nestjs-cls', '@nestjs-cls/transactional', 'typeorm-transactional'],
  settings: { app: 'typeorm', ...settings },
  contenders: {
    manual: byHand,
    control: again(byHand),
    module: transactionalModule,
    existing: ours('forExistingApp()', { style: 'existing' }),
    prepared: optional(prepared),
    ...contenders,
    cls: clsTransactional,
    'typeorm-transactional': peer('typeorm-transactional', { style: 'typeormTransactional' }),
    'request-scope': optional(peer('Stock request scope', { style: 'request' })),
    provider: optional(ours('Hand-written execution provider', { style: 'provider' })),
  },
  targets: [
    faster('module', 'manual', share),
    faster('existing', 'manual', Number((share - 0.05).toFixed(2))),
    { name: 'module', metric: 'trips', atMost: trips },
    ...targets,
  ],
  ...rest,
});

const extension = peer('A client extension', { style: 'extension' });

const PACKAGES = { prisma: '@prisma/client', drizzle: 'drizzle-orm' };
const WITH_CLS_ADAPTER = ['prisma', 'drizzle'];

const library = (name, route, title, result, rest) => ({
  ...withDatabase(result),
  title,
  // Only the root's install has these libraries.
  onlyNest: 12,
  packages: [PACKAGES[name] ?? name],
  settings: { app: 'library', library: name, route },
  contenders: {
    manual: byHand,
    control: again(byHand),
    module: transactionalModule,
    prepared: optional(prepared),
    ...(WITH_CLS_ADAPTER.includes(name) && { cls: clsTransactional }),
  },
  targets: [faster('module', 'manual', 0.9)],
  ...rest,
});

/**
 * Every scenario. The first contender is the baseline, unless a contender names its own. `settings` go to the app of
 * that name in app/. Each request commits `writes` rows, and one that throws none if the route `isAtomic`.
 *
 * @type {Record<string, any>}
 */
export const scenarios = {
  find: typeorm('find({ take: 5 })', { route: 'find' }, () => 5, { share: 0.9, trips: 1 }),
  'find-by': typeorm('findBy({ id })', { route: 'findBy' }, itemName, {
    share: 0.9,
    trips: 1,
    contenders: { unnamed: ours('A handler that `handlers` does not name', { style: 'existing', elsewhere: true }) },
    targets: [faster('unnamed', 'manual', 0.97)],
  }),
  join: typeorm('A join of two tables', { route: 'join' }, itemName, {
    share: 0.9,
    trips: 1,
    contenders: { prepared },
    targets: [faster('prepared', 'manual', 1.15)],
  }),
  parallel: typeorm('Three findBy at once', { route: 'parallel' }, (id) => [id, id + 1, id + 2].map(itemName).join(), {
    share: 0.9,
    trips: 1,
  }),
  // By hand, one insert commits by itself, in one round trip.
  insert: typeorm('One insert', { route: 'insert' }, author, { share: 0.7, trips: 2, writes: 1 }),
  save: typeorm('One save', { route: 'save' }, author, { share: 1, trips: 2, writes: 1 }),
  login: typeorm('A read, 50 ms of other work, an insert', { route: 'login' }, itemName, {
    share: 0.85,
    trips: 3,
    writes: 1,
    // A round must be long beside a request, and requests that wait use no CPU by which to tell that they are left.
    effort: { rounds: 5, seconds: 1, warmup: 6 },
    drain: 450,
  }),
  'two-inserts': typeorm('Two inserts', { route: 'twoInserts' }, author, {
    share: 1,
    trips: 3,
    writes: 2,
    isAtomic: true,
    targets: [faster('module', 'cls', 1)],
  }),
  transaction: typeorm(
    'An insert and a select, ten services deep',
    { route: 'insertAndSelect', services: 10 },
    author,
    {
      share: 1,
      trips: 3,
      writes: 1,
      isAtomic: true,
      targets: [faster('module', 'cls', 1)],
    },
  ),

  ...Object.fromEntries(
    Object.entries(LIBRARIES).flatMap(([name, label]) => [
      [`${name}-read`, library(name, 'read', `${label}, a read`, itemName)],
      [`${name}-write`, library(name, 'write', `${label}, two inserts`, author, { writes: 2, isAtomic: true })],
    ]),
  ),

  tenants: {
    ...withDatabase((id, user) => `${user}/${id}`),
    title: 'Prisma, a read under row-level security',
    onlyNest: 12,
    packages: [PACKAGES.prisma],
    settings: { app: 'tenants', library: 'prisma' },
    contenders: { extension, control: again(extension), module: ours('tenant and localSettings', { style: 'module' }) },
    targets: [faster('module', 'extension', 2), { name: 'module', metric: 'trips', atMost: 1 }],
  },

  plain: {
    title: 'No database, ten services deep',
    measure: 'throughput',
    packages: ['nestjs-cls'],
    settings: { app: 'services' },
    contenders: {
      singletons,
      control: again(singletons),
      'request-scope': requestScope,
      cls,
      execution,
      live,
      compiled,
      'cls-middleware': optional(peer('nestjs-cls, by middleware', { carrier: 'cls', mount: 'middleware' })),
      'cls-guard': optional(peer('nestjs-cls, by guard', { carrier: 'cls', mount: 'guard' })),
      'cls-interceptor': optional(peer('nestjs-cls, by interceptor', { carrier: 'cls', mount: 'interceptor' })),
    },
    targets: [
      faster('execution', 'singletons', 0.95),
      faster('live', 'singletons', 0.9),
      faster('live', 'cls', 1),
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

  untouched: {
    title: 'A route that reaches no execution provider',
    measure: 'throughput',
    settings: { app: 'services', carrier: 'argument' },
    contenders: {
      stock,
      control: again(stock),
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
    effort: { rounds: 5 },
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
    ...withDatabase(itemName),
    title: 'Heap after garbage collection, with reading requests',
    measure: 'heap',
    settings: { app: 'typeorm', route: 'findBy' },
    contenders: { module: transactionalModule, manual: optional(byHand) },
    targets: [{ name: 'module', metric: 'growth', atMost: 1.05 }],
  },

  'heap-plain': {
    title: 'Heap after garbage collection, without a database',
    measure: 'heap',
    settings: { app: 'services' },
    contenders: { execution, live, compiled: optional(compiled), singletons: optional(singletons) },
    targets: ['execution', 'live', 'compiled'].map((name) => ({ name, metric: 'growth', atMost: 1.05 })),
  },
};

/** The contender that `name` is compared with. */
export const baselineOf = ({ contenders }, name) => contenders[name].baseline ?? Object.keys(contenders)[0];
