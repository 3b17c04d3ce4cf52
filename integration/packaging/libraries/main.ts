// Each library writes in a block that fails and in one that does not. It prints who is stored.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import knex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import { transactional as forDrizzle } from 'nest-execution/drizzle';
import { transactional as forKnex } from 'nest-execution/knex';
import { transactional as forKysely } from 'nest-execution/kysely';
import { TransactionalModule, TransactionalPool, Transactions } from 'nest-execution/pg';
import { PrismaService } from './sample/prisma.service.js';
import { createTables } from './sample/tables.js';

const connectionString = String(process.env.DATABASE_URL);

@Module({ imports: [TransactionalModule.forRoot({ pool: { connectionString, max: 1 } })], providers: [PrismaService] })
class AppModule {}

async function main(): Promise<void> {
  await createTables(connectionString);
  const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error', 'warn'] });
  const pool = app.get(TransactionalPool);
  const prisma = app.get(PrismaService);
  const onDrizzle = forDrizzle(drizzle(pool));
  const onKnex = forKnex(knex({ client: 'pg', connectionPool: pool }));
  const onKysely = forKysely(
    new Kysely<{ prisma_booking: { guest: string } }>({ dialect: new PostgresDialect({ pool }) }),
  );

  await app.get(Transactions).run(async () => {
    for (const end of [() => Promise.reject(new Error('Undo.')), () => Promise.resolve()]) {
      await Promise.allSettled([
        prisma.$transaction((tx) => tx.booking.create({ data: { guest: 'prisma' } }).then(end)),
        onDrizzle.transaction((tx) => tx.execute(sql`INSERT INTO prisma_booking (guest) VALUES ('drizzle')`).then(end)),
        onKnex.transaction((tx) => tx('prisma_booking').insert({ guest: 'knex' }).then(end)),
        onKysely
          .transaction()
          .execute((tx) => tx.insertInto('prisma_booking').values({ guest: 'kysely' }).execute().then(end)),
      ]);
    }
  });
  const stored = await prisma.booking.findMany({ orderBy: { guest: 'asc' } });
  console.log(stored.map(({ guest }) => guest).join());
  await app.close();
}

void main();
