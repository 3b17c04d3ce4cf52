import { chain, controller, nestModule, service } from './classes.js';
import { common, load } from './packages.js';

const { Column, DataSource, Entity, PrimaryGeneratedColumn } = await load('typeorm');
const { getRepositoryToken, TypeOrmModule } = await load('@nestjs/typeorm');

class Note {}
PrimaryGeneratedColumn({ type: 'int' })(Note.prototype, 'id');
Column('text')(Note.prototype, 'author');
Entity('note')(Note);

/** The innermost service. `repository` is the expression by which it reaches the transaction's repository. */
function writer(inject, repository) {
  const body = `async run(user, manager) {
    const notes = ${repository};
    const { identifiers } = await notes.insert({ author: user });
    if (user === 'refused') throw new Error('Refused after the insert.');
    return (await notes.findOneBy({ id: identifiers[0].id })).author;
  }`;
  return Object.assign(service(inject, body), { Note });
}

const NOTES = 'getRepository(this.constructor.Note)';

/** The ways to run the route in one transaction. `call` is the handler's call of the first service. */
const styles = {
  manual: () => ({
    last: writer({}, `manager.${NOTES}`),
    inject: { db: DataSource },
    call: 'this.db.transaction((manager) => this.first.run(user, manager))',
  }),

  // The handler opens the transaction itself, which spares request scope the cost of an interceptor.
  request() {
    const unit = service({}, 'manager = undefined;', { scope: common.Scope.REQUEST });
    return {
      providers: [unit],
      last: writer({ unit }, `this.unit.manager.${NOTES}`),
      inject: { db: DataSource, unit },
      call: 'this.db.transaction((manager) => { this.unit.manager = manager; return this.first.run(user); })',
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
      last: writer({ host: TransactionHost }, `this.host.tx.${NOTES}`),
      decorators: [Transactional()],
    };
  },

  async typeormTransactional() {
    const peer = await load('typeorm-transactional');
    peer.initializeTransactionalContext({ storageDriver: peer.StorageDriver.ASYNC_LOCAL_STORAGE });
    return {
      imports: [TypeOrmModule.forFeature([Note])],
      last: writer({ notes: getRepositoryToken(Note) }, 'this.notes'),
      decorators: [peer.Transactional()],
      prepare: (app) => peer.addTransactionalDataSource({ dataSource: app.get(DataSource), patch: false }),
    };
  },

  async provider() {
    await load('nest-execution');
    const useExecution = (next, db) => db.transaction((manager) => next(manager.getRepository(Note)));
    return {
      providers: [{ provide: getRepositoryToken(Note), inject: [DataSource], useExecution }],
      last: writer({ notes: getRepositoryToken(Note) }, 'this.notes'),
    };
  },

  async module() {
    const { InjectTransactionalRepository, TransactionalModule } = await load('nest-execution/typeorm');
    return {
      imports: [TransactionalModule.forFeature([Note])],
      last: writer({ notes: { by: InjectTransactionalRepository(Note) } }, 'this.notes'),
    };
  },
};

/** A route that inserts a row and selects it, ten services deep. */
export async function build({ style, database }) {
  const parts = await styles[style]();
  const { last, inject, call = 'this.first.run(user)', imports = [], providers = [], decorators, prepare } = parts;
  const services = chain(last, 10);
  const body = `const user = request.headers['x-user']; return { id: request.params.id, user: await ${call} };`;
  const connection = TypeOrmModule.forRoot({
    type: 'postgres',
    ...database,
    entities: [Note],
    retryAttempts: 0,
    // A contender idles while the others run, and must not pay for reconnecting.
    extra: { max: 10, idleTimeoutMillis: 0 },
  });
  const module = nestModule({
    imports: [connection, ...imports],
    providers: [...providers, ...services],
    controllers: [controller('work', { first: services[0], ...inject }, body, { decorators })],
  });
  return { module, prepare };
}
