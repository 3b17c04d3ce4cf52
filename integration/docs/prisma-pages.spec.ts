import { describe, expect, it } from '@jest/globals';
import { Body, Controller, Inject, Post } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule } from '@nestjs/event-emitter';
import { NoTenantError, TransactionalModule, Transactions } from 'nest-execution/pg';
import { serve } from '../support/app.js';
import { databaseWith } from './support/database.js';
import { prismaProject, replayCalls, withDatabaseUrl } from './support/project.js';

const QUICK_START = 'docs/start/prisma.md';
const project = prismaProject(QUICK_START);
const db = databaseWith(project.schema);

const guests = () => db.column('SELECT guest FROM booking ORDER BY id');

/** Serves a guide's classes beside the quick start's `PrismaService`. */
async function serveWithPrisma({ imports = [], providers = [], controllers = [] }) {
  const { PrismaService } = await project.load('prisma.service.ts');
  return serve({
    imports: [TransactionalModule.forRoot({ pool: { connectionString: db.url } }), ...imports],
    providers: [PrismaService, ...providers],
    controllers,
  });
}

describe('the quick start with Prisma', () => {
  it('gives the replies that it shows', async () => {
    const { AppModule } = await withDatabaseUrl(db.url, () => project.load('app.module.ts'));
    const { url, logs } = await serve(AppModule);

    expect(await replayCalls(QUICK_START, url)).toBe(4);
    expect(await db.column('SELECT seat FROM ticket ORDER BY seat')).toEqual([1, 2, 3]);
    expect(logs.errors).toEqual([]);
  });
});

describe('the guide to transactions', () => {
  const guide = project.add('docs/guides/transactions.md');

  it('skips only the guest whose seat is taken', async () => {
    const { ImportService } = await guide.load('import.service.ts');
    const { app } = await serveWithPrisma({ providers: [ImportService] });
    const rows = Object.entries({ Ann: 1, Bob: 1, Cy: 2 }).map(([guest, seat]) => ({ guest, seat }));

    expect(await app.get(ImportService).importAll(rows)).toEqual(['Bob']);
    expect(await guests()).toEqual(['Ann', 'Cy']);
  });
});

describe('the guide to tenants', () => {
  const file = 'docs/guides/tenants.md';
  const guide = project.add(file);

  it('keeps the tenants of the quick start apart', async () => {
    // A role belongs to the whole server, which other runs may share.
    const login = { username: `${db.name}_app`, password: 'change-me' };
    await db.query(
      `GRANT USAGE ON SCHEMA public TO PUBLIC; ${guide.schema.replaceAll('bookings_app', login.username)}`,
    );
    try {
      const { href } = Object.assign(new URL(db.url), login);
      const { transactionalModule, tenantGuard } = await withDatabaseUrl(href, () => guide.load('tenancy.ts'));
      const { PrismaService } = await project.load('prisma.service.ts');
      const { BookingsService } = await project.load('bookings.service.ts');
      const { BookingsController } = await project.load('bookings.controller.ts');
      const { RemindersProcessor } = await guide.load('reminders.processor.ts');
      const { app, url } = await serve({
        imports: [transactionalModule],
        providers: [PrismaService, BookingsService, RemindersProcessor, tenantGuard],
        controllers: [BookingsController],
      });
      const list = () => app.get(BookingsService).list();

      expect(await replayCalls(file, url)).toBe(4);
      expect(await app.get(RemindersProcessor).process({ data: { tenant: 'globex' } })).toEqual([
        { id: 2, guest: 'Gus' },
      ]);
      expect(await app.get(Transactions).withoutTenant(list)).toEqual([]);
      await expect(list()).rejects.toThrow(NoTenantError);
    } finally {
      await db.query(`DROP OWNED BY ${login.username}; DROP ROLE ${login.username}`);
    }
  });
});

describe('the guide to work after the commit', () => {
  const guide = project.add('docs/guides/after-commit.md');

  it('runs the hook and the listener once the row is stored, and neither after a rollback', async () => {
    const { BookingsService, Mailer } = await guide.load('bookings.service.ts');
    const { BookingsListener } = await guide.load('bookings.listener.ts');
    const seen = [];
    const mailer = { confirm: async (id) => seen.push([id, await guests()]) };
    const { app } = await serveWithPrisma({
      imports: [EventEmitterModule.forRoot()],
      providers: [BookingsService, BookingsListener, { provide: Mailer, useValue: mailer }],
    });
    const book = (guest) =>
      app.get(Transactions).run(async () => {
        await app.get(BookingsService).book(guest);
        await app.get(EventEmitter2).emitAsync('booking.created', { bookingId: 'event' });
        if (guest === 'Bob') throw new Error('refused');
      });

    await book('Ann');
    await expect(book('Bob')).rejects.toThrow('refused');
    expect(seen).toEqual([
      [1, ['Ann']],
      ['event', ['Ann']],
    ]);
  });
});

describe('the guide to locks and retries', () => {
  const guide = project.add('docs/guides/locks-and-retries.md');

  /** Reads pass and inserts wait, so three unprotected requests would each see an empty table. */
  async function overlapping(book) {
    const release = await db.hold('LOCK booking IN SHARE MODE');
    const statuses = Promise.all([book(), book(), book()]);
    await db.untilWaiting(3);
    await release();
    return (await statuses).sort();
  }

  it('holds the limit with a lock', async () => {
    const { LimitedBookingsService } = await guide.load('limited-bookings.service.ts');
    const { app } = await serveWithPrisma({ providers: [LimitedBookingsService] });
    const book = () =>
      app
        .get(LimitedBookingsService)
        .book('Ann')
        .then(
          () => 201,
          (error) => error.status,
        );
    expect(await overlapping(book)).toEqual([201, 201, 409]);
  });

  it('holds the limit with a retry', async () => {
    const { BookingsController } = await guide.load('bookings.controller.ts');
    const { call } = await serveWithPrisma({ controllers: [BookingsController] });
    const book = async () => (await call('/bookings', { json: { guest: 'Ann' } })).status;
    expect(await overlapping(book)).toEqual([201, 201, 409]);
  });
});

describe('the guide for existing apps', () => {
  const guide = project.add('docs/guides/existing-app.md');

  it.each([{ rehearse: true }, { handlers: [] }, { handlers: ['Routes'] }])(
    'loses no deposit with %j',
    async (mode) => {
      const { AccountsService } = await guide.load('accounts.service.ts');
      @Controller()
      class Routes {
        @Inject(AccountsService) accounts;

        @Post() deposit(@Body('cents') cents) {
          return this.accounts.deposit(1, cents);
        }
      }
      await db.query('CREATE TABLE account AS SELECT 1 AS id, 0 AS balance');
      const imports = [TransactionalModule.forExistingApp({ pool: { connectionString: db.url }, ...mode })];
      const { call } = await serve({ imports, providers: [AccountsService], controllers: [Routes] });

      await Promise.all(Array.from({ length: 20 }, () => call('/', { json: { cents: 5 } })));
      expect(await db.column('SELECT balance FROM account')).toEqual([100]);
    },
  );
});

describe('the guide to testing', () => {
  const guide = project.add('docs/guides/testing.md');

  it('has a Prisma test that passes', async () => {
    // A running test cannot declare another, so the example hands its body to this one.
    const globals = `export { expect } from '@jest/globals';
      export const bodies = [];
      export const test = (_title, body) => bodies.push(body);`;
    guide.write('globals.ts', globals);
    guide.write('example.ts', guide.read('bookings.e2e-spec.ts').replace('@jest/globals', './globals.js'));
    await guide.load('example.ts');
    const { bodies } = await guide.load('globals.ts');

    expect(bodies).toHaveLength(1);
    await withDatabaseUrl(db.url, bodies[0]);
  });
});

describe('the guide to production', () => {
  const guide = project.add('docs/guides/production.md');

  it('reports whether the database can be reached', async () => {
    const { HealthController } = await guide.load('health.controller.ts');
    const statusOn = async (connectionString) => {
      const imports = [TransactionalModule.forRoot({ pool: { connectionString } })];
      return (await (await serve({ imports, controllers: [HealthController] })).call('/health')).status;
    };
    const missing = Object.assign(new URL(db.url), { pathname: `/${db.name}_missing` }).href;
    expect([await statusOn(db.url), await statusOn(missing)]).toEqual([200, 503]);
  });

  it("puts the request's id on a line of pino", async () => {
    const { AppModule, loggerOptions } = await guide.load('logging.ts');
    const { pino } = await import('pino');
    const lines = [];
    @Controller()
    class Routes {
      @Post() log() {
        pino(loggerOptions, { write: (line) => void lines.push(JSON.parse(line)) }).info('hello');
      }
    }
    const { call } = await serve({ imports: [AppModule], controllers: [Routes] });

    await call('/', { method: 'POST', headers: { 'x-request-id': 'r-1' } });
    expect(lines).toMatchObject([{ msg: 'hello', requestId: 'r-1' }]);
  });
});
