import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import mysql from 'mysql2/promise';
import { prismaAdapter, transactional } from 'nest-execution/prisma';
import pg from 'pg';
import { poolOn } from '../existing-app/support.js';
import { listen, moduleOf, recordingLogger } from '../support/app.js';
import { POOLS } from '../transactions/support/drivers.js';
import { appModule } from './app/app.module.js';
import { FrameworkPool, PrismaService, Settings } from './app/tokens.js';

function tablesOn(kind) {
  const id = kind === 'postgres' ? 'id serial PRIMARY KEY' : 'id int AUTO_INCREMENT PRIMARY KEY';
  const now = kind === 'postgres' ? 'timestamptz DEFAULT now()' : 'datetime(3) DEFAULT now(3)';
  return {
    account: `${id}, name text, balance int DEFAULT 0`,
    audit: `${id}, text text, created_at ${now}`,
    post: `${id}, title text, replies int DEFAULT 0`,
    comment: `${id}, text text, post_id int, FOREIGN KEY (post_id) REFERENCES post (id)`,
    job: `${id}, input text, output text`,
  };
}

async function stockAdapter(kind, { url }) {
  if (kind === 'postgres') return new (await import('@prisma/adapter-pg')).PrismaPg({ connectionString: url });
  return new (await import('@prisma/adapter-mariadb')).PrismaMariaDb(url.replace(/^mysql:/, 'mariadb:'));
}

/** Stock Prisma without `options`, and otherwise what an adopter writes in its place. */
async function prismaOn(kind, database, options) {
  const { PrismaClient } = await import(`./prisma/generated/${kind}/client.js`);
  const transactionOptions = { maxWait: 20_000, timeout: 20_000 };
  if (!options) {
    const useValue = new PrismaClient({ adapter: await stockAdapter(kind, database), transactionOptions });
    return { imports: [], providers: [{ provide: PrismaService, useFactory: () => useValue }] };
  }
  const { TransactionalModule, TransactionalPool } = POOLS[kind];
  const useFactory = (pool) => transactional(new PrismaClient({ adapter: prismaAdapter(pool), transactionOptions }));
  return {
    imports: [TransactionalModule.forExistingApp({ pool: poolOn(kind, database), ...options })],
    providers: [{ provide: PrismaService, inject: [TransactionalPool], useFactory }],
  };
}

/** Serves the application on fresh tables for the enclosing `describe`. */
export function served({ kind, database }, options) {
  const column = async (sql) => (await database.query(sql)).map((row) => Object.values(row)[0]);
  // It looks the account up, as a service that is told of one does.
  const mail = createServer(async (request, response) => {
    const [name = 'nobody'] = await column(`SELECT name FROM account WHERE id = ${Number(await text(request))}`);
    response.end(`Dear ${name}`);
  });
  const running = { column, app: undefined, logs: undefined, call: undefined };
  let framework;

  beforeAll(async () => {
    await database.query('DROP TABLE IF EXISTS comment, post, account, audit, job');
    for (const [name, columns] of Object.entries(tablesOn(kind)))
      await database.query(`CREATE TABLE ${name} (${columns})`);
    await once(mail.listen(0, '127.0.0.1'), 'listening');
    framework = kind === 'postgres' ? new pg.Pool(poolOn(kind, database)) : mysql.createPool(poolOn(kind, database));
    const { imports, providers } = await prismaOn(kind, database, options);
    const settings = { dialect: kind, mailUrl: `http://127.0.0.1:${mail.address().port}` };
    providers.push({ provide: FrameworkPool, useValue: framework }, { provide: Settings, useValue: settings });
    const { logger, logs } = recordingLogger();
    const root = moduleOf(appModule({ imports, providers }));
    const app = await NestFactory.create(root, { logger, abortOnError: false, forceCloseConnections: true });
    Object.assign(running, await listen(app), { logs });
  }, 120_000);

  afterAll(async () => {
    const prisma = running.app.get(PrismaService);
    await running.app.close();
    await Promise.all([prisma.$disconnect(), framework.end()]);
    mail.close().closeAllConnections();
  });
  return running;
}
