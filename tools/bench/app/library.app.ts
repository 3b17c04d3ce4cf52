import type { PoolConfig } from 'pg';
import { controller, nestModule, service } from './classes.js';
import { libraries, type Library } from './libraries.js';
import { load } from './packages.js';

const CLIENT = 'CLIENT';

interface Settings {
  library: keyof typeof libraries;
  style: keyof typeof styles;
  route: keyof typeof ROUTES;
  prepare?: boolean;
  database: { url: string };
}

/** One way to give the service its client. `client` is the expression by which the service reaches it. */
interface Style {
  imports: unknown[];
  inject?: Record<string, unknown>;
  client?: string;
  decorators?: unknown[];
}

type Build = (library: Library<unknown>, pool: PoolConfig, settings: Settings) => Promise<Style>;

const clientModule = (provider: object) =>
  nestModule({ providers: [{ provide: CLIENT, ...provider }], exports: [CLIENT] });

async function onOwnPool(library: Library<unknown>, pool: PoolConfig) {
  const { Pool } = await load('pg');
  return clientModule({ useFactory: () => library.create(new Pool(pool)) });
}

const styles = {
  manual: async (library, pool) => ({ imports: [await onOwnPool(library, pool)] }),

  async cls(library, pool) {
    const { ClsModule } = await load('nestjs-cls');
    const { ClsPluginTransactional, Transactional, TransactionHost } = await load('@nestjs-cls/transactional');
    const adapter = await library.clsAdapter?.(CLIENT);
    const plugin = new ClsPluginTransactional({ imports: [await onOwnPool(library, pool)], adapter });
    return {
      imports: [ClsModule.registerPlugins([plugin])],
      inject: { host: TransactionHost },
      client: 'this.host.tx',
      decorators: [Transactional()],
    };
  },

  async module(library, pool, { library: name, prepare }) {
    const { TransactionalModule, TransactionalPool } = await load('nest-execution/pg');
    const { transactional } = await load(`nest-execution/${name}`);
    const useFactory = (standIn: never) => transactional(library.create(standIn));
    return {
      imports: [
        TransactionalModule.forRoot({ pool, ...(prepare && { prepare }) }),
        clientModule({ inject: [TransactionalPool], useFactory }),
      ],
    };
  },
} satisfies Record<string, Build>;

const ROUTES = {
  read: 'return (await library.read(client, id)).name;',
  write: `await library.insert(client, user);
    if (user === 'refused') throw new Error('Refused after the insert.');
    await library.insert(client, user);
    return user;`,
};

/** A route that reads a row, or inserts two in one transaction, through a library other than TypeORM. */
export async function build(settings: Settings) {
  const { library: name, style, route, database } = settings;
  const library: Library<unknown> = await libraries[name](style === 'module');
  // A contender idles while the others run, and must not pay for reconnecting.
  const pool = { connectionString: database.url, max: 10, idleTimeoutMillis: 0 };
  const parts: Style = await styles[style](library, pool, settings);
  const { imports, inject = { client: CLIENT }, client = 'this.client', decorators } = parts;

  const work = (on: string) => `this.work(this.constructor.library, ${on}, id, user)`;
  const isByHand = style === 'manual' && route === 'write';
  const run = isByHand ? `this.constructor.library.transaction(${client}, (lent) => ${work('lent')})` : work(client);
  const methods = `run(id, user) { return ${run}; } async work(library, client, id, user) { ${ROUTES[route]} }`;
  const first = Object.assign(service(inject, methods), { library });
  const body = `const user = request.headers['x-user'];
    return { id: request.params.id, result: await this.first.run(Number(request.params.id), user) };`;
  const controllers = [controller('work', { first }, body, { decorators })];
  return { module: nestModule({ imports, providers: [first], controllers }) };
}
