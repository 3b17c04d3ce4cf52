// The libraries that run on a TransactionalPool. Each is loaded by the first test that needs it.
//
// `load(kind)` gives `create(pool, options)`, which makes a client that has not been through `transactional`, and
// `use(client)`, which gives the same few operations in that library's own words.

/** Has `$1` stand for a parameter, as the shared suites write it. */
const withParameters = (text, values, onText, onValue) =>
  text.split(/\$(\d+)/).map((part, at) => (at % 2 ? onValue(values[part - 1]) : onText(part)));

const rowsOf = (kind, answer) => (kind === 'postgres' ? answer.rows : answer[0]);

async function prisma(kind) {
  const { prismaAdapter, transactional } = await import('nest-execution/prisma');
  const { PrismaClient, Prisma } = await import(`../../libraries/prisma/generated/${kind}/client.js`);
  const pascal = (level) => level?.toLowerCase().replace(/(?:^| )(.)/g, (_, letter) => letter.toUpperCase());
  const use = (db) => ({
    sql: async (text, values = []) => await db.$queryRawUnsafe(text, ...values),
    insert: async (id, amount = 0) => await db.item.createMany({ data: { id, amount } }),
    find: async (id) => (await db.item.findUnique({ where: { id } })) ?? undefined,
    canNest: db.$transaction !== undefined,
    transaction: (work, { isolation } = {}) =>
      db.$transaction((tx) => work(use(tx)), { isolationLevel: pascal(isolation), timeout: 30_000 }),
  });
  const create = (pool, options) => new PrismaClient({ adapter: prismaAdapter(pool), ...options });
  return { create, transactional, use, PrismaClient, Prisma, prismaAdapter };
}

async function drizzle(kind) {
  const { transactional } = await import('nest-execution/drizzle');
  // From 1.0, relations are defined apart from the tables, and a filter is an object.
  const { defineRelations, eq, sql } = await import('drizzle-orm');
  const driver = await (kind === 'postgres' ? import('drizzle-orm/node-postgres') : import('drizzle-orm/mysql2'));
  const core = await (kind === 'postgres' ? import('drizzle-orm/pg-core') : import('drizzle-orm/mysql-core'));
  const integer = core.integer ?? core.int;
  const item = (core.pgTable ?? core.mysqlTable)('item', { id: integer().primaryKey(), amount: integer() });
  const use = (db) => ({
    async sql(text, values) {
      const query = db.execute(sql.join(withParameters(text, values, sql.raw, sql.param)));
      // Only on PostgreSQL does it wait to be awaited, and the suites rely on the order of their calls.
      return rowsOf(kind, await (query.execute?.() ?? query));
    },
    insert: (id, amount = 0) => db.insert(item).values({ id, amount }).execute(),
    find: async (id) => await db.query.item.findFirst({ where: defineRelations ? { id } : eq(item.id, id) }),
    canNest: true,
    transaction: (work, { isolation, readOnly } = {}) =>
      db.transaction((tx) => work(use(tx)), {
        isolationLevel: isolation?.toLowerCase(),
        accessMode: readOnly ? 'read only' : undefined,
      }),
    stream: (table = item) =>
      db
        .select()
        .from(typeof table === 'string' ? sql.raw(table) : table)
        .iterator(),
  });
  const tables = defineRelations ? { relations: defineRelations({ item }) } : { schema: { item }, mode: 'default' };
  const create = (client, options) => driver.drizzle({ client, ...tables, ...options });
  return { create, transactional, use, item };
}

async function kysely(kind) {
  const { transactional } = await import('nest-execution/kysely');
  const { CompiledQuery, Kysely, MysqlDialect, PostgresDialect } = await import('kysely');
  const { default: cursor } = await import('pg-cursor');
  const use = (db) => ({
    sql: async (text, values) => (await db.executeQuery(CompiledQuery.raw(text, values))).rows,
    insert: (id, amount = 0) => db.insertInto('item').values({ id, amount }).execute(),
    find: (id) => db.selectFrom('item').selectAll().where('id', '=', id).executeTakeFirst(),
    transaction(work, { isolation, readOnly } = {}) {
      const builder = isolation ? db.transaction().setIsolationLevel(isolation.toLowerCase()) : db.transaction();
      return (readOnly ? builder.setAccessMode('read only') : builder).execute((trx) => work(use(trx)));
    },
    stream: (table = 'item') => db.selectFrom(table).selectAll().stream(),
  });
  const dialectOn = (pool, more) =>
    kind === 'postgres' ? new PostgresDialect({ pool, cursor, ...more }) : new MysqlDialect({ pool, ...more });
  const create = (pool, options) => new Kysely({ dialect: dialectOn(pool), ...options });
  return { create, transactional, use, dialectOn };
}

async function knex(kind) {
  const { transactional } = await import('nest-execution/knex');
  const { default: makeKnex } = await import('knex');
  const use = (db) => ({
    sql: async (text, values = []) => rowsOf(kind, await db.raw(text.replace(/\$\d+/g, '?'), values)),
    insert: async (id, amount = 0) => await db('item').insert({ id, amount }),
    find: async (id) => await db.first().from('item').where({ id }),
    canNest: true,
    transaction: (work, { isolation, readOnly } = {}) =>
      db.transaction(async (trx) => work(use(trx)), { isolationLevel: isolation?.toLowerCase(), readOnly }),
    stream: (table = 'item') => db(table).stream(),
  });
  const create = (pool, options) =>
    makeKnex({ client: kind === 'postgres' ? 'pg' : 'mysql2', connectionPool: pool, ...options });
  return { create, transactional, use };
}

export const LIBRARIES = { Prisma: prisma, Drizzle: drizzle, Kysely: kysely, Knex: knex };
