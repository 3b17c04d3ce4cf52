import { chain, controller, nestModule, service } from './classes.js';
import { common, load } from './packages.js';

const { Column, DataSource, Entity, ManyToOne, PrimaryColumn, PrimaryGeneratedColumn } = await load('typeorm');
const { getRepositoryToken, TypeOrmModule } = await load('@nestjs/typeorm');

class Note {}
PrimaryGeneratedColumn({ type: 'int' })(Note.prototype, 'id');
Column('text')(Note.prototype, 'author');
Entity('note')(Note);

class Item {}
PrimaryColumn('int')(Item.prototype, 'id');
Column('text')(Item.prototype, 'name');
Entity('item')(Item);

class Review {}
PrimaryColumn('int')(Review.prototype, 'id');
Column('int')(Review.prototype, 'stars');
ManyToOne(() => Item)(Review.prototype, 'item');
Entity('review')(Review);

const ENTITIES = { Item, Note, Review };
const ALL = Object.values(ENTITIES);
const ELSEWHERE = 'ElsewhereController';
const REFUSE = "if (user === 'refused') throw new Error('Refused after the insert.');";

/** What the innermost service does, given the expressions for its repositories. By hand, `isAtomic` needs a transaction. */
const ROUTES = {
  find: { body: ({ items }) => `return (await ${items}.find({ take: 5 })).length;` },
  findBy: { body: ({ items }) => `return (await ${items}.findBy({ id }))[0].name;` },
  parallel: {
    body: ({ items }) => `const found = await Promise.all([id, id + 1, id + 2].map((id) => ${items}.findBy({ id })));
      return found.map(([item]) => item.name).join();`,
  },
  join: {
    body: ({ reviews }) => `return (await ${reviews}.find({ where: { id }, relations: { item: true } }))[0].item.name;`,
  },
  insert: { body: ({ notes }) => `await ${notes}.insert({ author: user }); return user;` },
  save: { body: ({ notes }) => `return (await ${notes}.save({ author: user })).author;` },
  login: {
    body: ({ items, notes }) => `const [item] = await ${items}.findBy({ id });
      await new Promise((resolve) => setTimeout(resolve, 50));
      await ${notes}.insert({ author: user });
      return item.name;`,
  },
  twoInserts: {
    isAtomic: true,
    body: ({ notes }) => `const notes = ${notes};
      await notes.insert({ author: user }); ${REFUSE}
      await notes.insert({ author: user });
      return user;`,
  },
  insertAndSelect: {
    isAtomic: true,
    body: ({ notes }) => `const notes = ${notes};
      const { identifiers } = await notes.insert({ author: user }); ${REFUSE}
      return (await notes.findOneBy({ id: identifiers[0].id })).author;`,
  },
};

const through = (manager) => ({
  items: `${manager}.getRepository(this.constructor.Item)`,
  notes: `${manager}.getRepository(this.constructor.Note)`,
  reviews: `${manager}.getRepository(this.constructor.Review)`,
});

const injected = (tokenOf = getRepositoryToken) => ({
  needs: { items: tokenOf(Item), notes: tokenOf(Note), reviews: tokenOf(Review) },
  repositories: { items: 'this.items', notes: 'this.notes', reviews: 'this.reviews' },
});

/**
 * The ways to give the route its transaction. The innermost service injects `needs` and reaches `repositories`; the
 * handler injects `inject` and makes `call`.
 */
const styles = {
  manual: ({ isAtomic }) =>
    isAtomic
      ? {
          repositories: through('manager'),
          inject: { db: DataSource },
          call: 'this.db.transaction((manager) => this.first.run(request, manager))',
        }
      : { ...injected(), imports: [TypeOrmModule.forFeature(ALL)] },

  // The handler opens the transaction itself, which spares request scope the cost of an interceptor.
  request() {
    const unit = service({}, 'manager = undefined;', { scope: common.Scope.REQUEST });
    return {
      providers: [unit],
      needs: { unit },
      repositories: through('this.unit.manager'),
      inject: { db: DataSource, unit },
      call: 'this.db.transaction((manager) => { this.unit.manager = manager; return this.first.run(request); })',
    };
  },

  // The decorator starts a context of its own, so forRoot() with its global guard and interceptor is left out.
  async cls() {
    const { ClsModule } = await load('nestjs-cls');
    const { ClsPluginTransactional, Transactional, TransactionHost } = await load('@nestjs-cls/transactional');
    const { TransactionalAdapterTypeOrm } = await load('@nestjs-cls/transactional-adapter-typeorm');
    const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource });
    return {
      imports: [ClsModule.registerPlugins([new ClsPluginTransactional({ adapter })])],
      needs: { host: TransactionHost },
      repositories: through('this.host.tx'),
      decorators: [Transactional()],
    };
  },

  async typeormTransactional() {
    const peer = await load('typeorm-transactional');
    peer.initializeTransactionalContext({ storageDriver: peer.StorageDriver.ASYNC_LOCAL_STORAGE });
    return {
      imports: [TypeOrmModule.forFeature(ALL)],
      ...injected(),
      decorators: [peer.Transactional()],
      prepare: (app) => peer.addTransactionalDataSource({ dataSource: app.get(DataSource), patch: false }),
    };
  },

  async provider() {
    await load('nest-execution');
    const useExecution = (next, db) => db.transaction(next);
    return {
      providers: [{ provide: 'MANAGER', inject: [DataSource], useExecution }],
      needs: { manager: 'MANAGER' },
      repositories: through('this.manager'),
    };
  },

  async module(_route, { prepare }) {
    const { InjectTransactionalRepository, TransactionalModule } = await load('nest-execution/typeorm');
    return {
      imports: [...(prepare ? [TransactionalModule.forRoot({ prepare })] : []), TransactionalModule.forFeature(ALL)],
      ...injected((entity) => ({ by: InjectTransactionalRepository(entity) })),
    };
  },

  // With `elsewhere`, only a second route is given a transaction.
  async existing(_route, { elsewhere }) {
    const { TransactionalModule } = await load('nest-execution/typeorm');
    const options = elsewhere ? { handlers: [ELSEWHERE] } : {};
    return { imports: [TransactionalModule.forExistingApp(options), TypeOrmModule.forFeature(ALL)], ...injected() };
  },
};

/** One of the routes, through a chain of services, in one of the styles. */
export async function build({ style, route, services: length = 1, database, ...options }) {
  const {
    needs = {},
    repositories,
    inject,
    call = 'this.first.run(request)',
    ...parts
  } = await styles[style](ROUTES[route], options);
  const { imports = [], providers = [], decorators, prepare } = parts;
  const run = `async run(request, manager) {
    const id = Number(request.params.id), user = request.headers['x-user'];
    ${ROUTES[route].body(repositories)}
  }`;
  const services = chain(Object.assign(service(needs, run), ENTITIES), length);
  const body = `return { id: request.params.id, result: await ${call} };`;
  const connection = TypeOrmModule.forRoot({
    type: 'postgres',
    url: database.url,
    entities: ALL,
    retryAttempts: 0,
    // A contender idles while the others run, and must not pay for reconnecting.
    extra: { max: 10, idleTimeoutMillis: 0 },
  });
  const controllerAt = (path) => controller(path, { first: services[0], ...inject }, body, { decorators });
  const others = options.elsewhere
    ? [Object.defineProperty(controllerAt('elsewhere'), 'name', { value: ELSEWHERE })]
    : [];
  const module = nestModule({
    imports: [connection, ...imports],
    providers: [...providers, ...services],
    controllers: [controllerAt('work'), ...others],
  });
  return { module, prepare };
}
