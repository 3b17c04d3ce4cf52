import type { Knex } from 'knex';
import type { Kysely } from 'kysely';
import type { Pool } from 'pg';
import { load } from './packages.js';

/** What the benchmark does with a library. `Client` is also what its transaction method lends. */
export interface Library<Client> {
  create(pool: Pool): Client;
  read(client: Client, id: number): PromiseLike<{ name: string } | null | undefined>;
  insert(client: Client, author: string): PromiseLike<unknown>;
  transaction(client: Client, work: (client: Client) => Promise<string>): PromiseLike<string>;
  /** nestjs-cls's adapter, for a client that is provided as `token`. */
  clsAdapter?(token: string): Promise<object>;
}

interface PrismaClient {
  item: { findUnique(query: object): Promise<{ name: string } | null> };
  note: { create(query: object): Promise<unknown> };
  $transaction(work: (client: PrismaClient) => Promise<string>): Promise<string>;
}

interface Tables {
  item: { id: number; name: string };
  note: { author: string };
}

/** Generated when the benchmark starts. */
export const PRISMA_CLIENT = './generated/client.js';

async function prisma(isOurs: boolean): Promise<Library<PrismaClient>> {
  const { PrismaClient } = await import(PRISMA_CLIENT);
  const { PrismaPg } = await load('@prisma/adapter-pg');
  const adapterFor = isOurs ? (await load('nest-execution/prisma')).prismaAdapter : (pool: Pool) => new PrismaPg(pool);
  return {
    create: (pool) => new PrismaClient({ adapter: adapterFor(pool) }),
    read: (client, id) => client.item.findUnique({ where: { id } }),
    insert: (client, author) => client.note.create({ data: { author } }),
    transaction: (client, work) => client.$transaction(work),
    async clsAdapter(prismaInjectionToken) {
      const { TransactionalAdapterPrisma } = await load('@nestjs-cls/transactional-adapter-prisma');
      return new TransactionalAdapterPrisma({ prismaInjectionToken });
    },
  };
}

type Drizzle = Pick<import('drizzle-orm/node-postgres').NodePgDatabase, 'select' | 'insert' | 'transaction'>;

async function drizzle(): Promise<Library<Drizzle>> {
  const { eq } = await import('drizzle-orm');
  const { integer, pgTable, serial, text } = await import('drizzle-orm/pg-core');
  const driver = await import('drizzle-orm/node-postgres');
  const item = pgTable('item', { id: integer().primaryKey(), name: text().notNull() });
  const note = pgTable('note', { id: serial().primaryKey(), author: text().notNull() });
  return {
    create: (pool) => driver.drizzle(pool),
    read: async (client, id) => (await client.select().from(item).where(eq(item.id, id)))[0],
    insert: (client, author) => client.insert(note).values({ author }),
    transaction: (client, work) => client.transaction(work),
    async clsAdapter(drizzleInstanceToken) {
      const { TransactionalAdapterDrizzleOrm } = await load('@nestjs-cls/transactional-adapter-drizzle-orm');
      return new TransactionalAdapterDrizzleOrm({ drizzleInstanceToken });
    },
  };
}

async function kysely(): Promise<Library<Kysely<Tables>>> {
  const { Kysely, PostgresDialect } = await import('kysely');
  return {
    create: (pool) => new Kysely({ dialect: new PostgresDialect({ pool }) }),
    read: (client, id) => client.selectFrom('item').selectAll().where('id', '=', id).executeTakeFirst(),
    insert: (client, author) => client.insertInto('note').values({ author }).execute(),
    transaction: (client, work) => client.transaction().execute(work),
  };
}

async function knex(): Promise<Library<Knex>> {
  const { default: create } = await load('knex');
  return {
    create: (pool) => create({ client: 'pg', connectionPool: pool }),
    read: (client, id) => client('item').where({ id }).first(),
    insert: (client, author) => client('note').insert({ author }),
    transaction: (client, work) => client.transaction(work),
  };
}

export const libraries = { prisma, drizzle, kysely, knex };
