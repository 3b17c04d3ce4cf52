import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { getQueueToken } from '@nestjs/bullmq';
import { context, trace } from '@opentelemetry/api';
import jwt from 'jsonwebtoken';
import { NoTenantError, Transactions } from 'nest-execution/pg';
import { withRollback } from 'nest-execution/testing';
import { closeAfterTest, listen } from '../../../integration/support/app.js';
import { freshDatabase } from '../../../integration/support/database.js';
import { until } from '../../../integration/support/timing.js';
import { createApp } from '../src/create-app.js';
import { PrismaService } from '../src/database/prisma.service.js';
import { DEMO_PASSWORD, DEMO_USERS, provision } from '../src/database/provision.js';
import { createLogger } from '../src/operations/logging.js';
import { startTracing } from '../src/operations/tracing.js';
import { deliverWebhook, startPaymentSimulator } from '../src/payments/simulator.js';
import { RECEIPTS } from '../src/receipts/receipts.processor.js';

const { REDIS_URL } = process.env;
const database = freshDatabase();

describe('the billing sample', () => {
  const lines = [];
  const charges = [];
  const logger = createLogger({ write: (line) => void lines.push(JSON.parse(line)) });
  let settings, payments, app, url, call, acme, globex, whileCharging;

  async function signIn({ email }) {
    const { token } = (await call('/login', { json: { email, password: DEMO_PASSWORD } })).body;
    return (path, json?, headers?) => call(path, { json, headers: { authorization: `Bearer ${token}`, ...headers } });
  }

  beforeAll(async () => {
    startTracing(logger);
    payments = await startPaymentSimulator((charge) => (charges.push(charge), whileCharging?.(charge)));
    settings = {
      databaseUrl: await provision(database.url),
      redis: REDIS_URL && { url: REDIS_URL, prefix: `spec-${randomUUID()}` },
      paymentsUrl: payments.url,
      jwtSecret: 'for tokens',
      webhookSecret: 'for webhooks',
    };
    ({ app, url, call } = await listen(await createApp(settings, logger)));
    [acme, globex] = await Promise.all(DEMO_USERS.map(signIn));
  }, 120_000);

  afterAll(async () => {
    if (REDIS_URL) await app.get(getQueueToken(RECEIPTS)).obliterate({ force: true });
    await app.close();
    payments.close();
    for (const api of [context, trace]) api.disable();
    await database.query(`DROP OWNED BY ${database.name}_billing_app; DROP ROLE ${database.name}_billing_app`);
  });

  /** Each test starts with no invoice, since those of the others were rolled back. */
  const test = (title, run, declare = it) =>
    declare(title, async () => {
      lines.length = charges.length = 0;
      whileCharging = undefined;
      await withRollback(app, run);
      expect(await database.query('SELECT FROM billing_invoice')).toEqual([]);
    });

  const newInvoice = async () => (await acme('/invoices', { cents: 4200 })).body.id;
  const checkout = async (id, card = 'visa') => (await acme(`/invoices/${id}/checkout`, { card })).status;
  const invoice = async () => (await acme('/invoices')).body[0];
  const deliver = (charge) => deliverWebhook(url, settings.webhookSecret, charge);
  // The job must not outlive the test's rows.
  const untilReceiptSent = () => until(async () => !REDIS_URL || (await invoice()).receiptSentAt);

  test('answers a health check, and nothing else, without a valid token', async () => {
    expect((await call('/health')).body).toEqual({ database: 'up' });
    const asHolderOf = (token) => call('/invoices', { headers: { authorization: `Bearer ${token}` } });
    const refused = [
      await call('/invoices'),
      await asHolderOf(jwt.sign({ sub: DEMO_USERS[0].email }, 'another secret')),
      await asHolderOf(jwt.sign({ sub: 'removed@acme.example' }, settings.jwtSecret)),
      await call('/login', { json: { email: DEMO_USERS[0].email, password: 'wrong' } }),
      await call('/login', { json: { email: 'nobody@acme.example', password: DEMO_PASSWORD } }),
    ];
    expect(refused.map(({ status }) => status)).toEqual(Array(5).fill(401));
  });

  test('keeps the invoices of each tenant from the other, and from code without a tenant', async () => {
    const [prisma, transactions] = [app.get(PrismaService), app.get(Transactions)];
    const { id } = await transactions.asTenant('acme', () => prisma.invoice.create({ data: { cents: 1 } }));
    expect([(await invoice()).id, (await globex('/invoices')).body]).toEqual([id, []]);
    expect((await globex(`/invoices/${id}/checkout`, { card: 'visa' })).status).toBe(404);
    expect(await transactions.withoutTenant(() => prisma.invoice.count())).toBe(0);
    await expect(prisma.invoice.count()).rejects.toThrow(NoTenantError);
  });

  test('has committed its claim when it calls the payment service, and can be paid after a decline', async () => {
    const id = await newInvoice();
    expect([await checkout(id, 'declined'), (await invoice()).status]).toEqual([402, 'open']);
    let seen;
    whileCharging = async () => (seen = (await invoice()).status);
    expect([await checkout(id), seen, (await invoice()).status]).toEqual([202, 'charging', 'pending']);
    expect([await checkout(id), charges.length]).toEqual([409, 1]);
  });

  test('charges once when the checkout is repeated after the answer was lost', async () => {
    const id = await newInvoice();
    whileCharging = () => Promise.reject(new Error('lost'));
    expect([await checkout(id), await checkout(id), charges.length]).toEqual([502, 202, 1]);
  });

  test('acts once on a webhook that comes twice, even ahead of the answer to the charge', async () => {
    const id = await newInvoice();
    let statuses;
    whileCharging = async (charge) => (statuses = await Promise.all([deliver(charge), deliver(charge)]));
    expect([await checkout(id), statuses, (await invoice()).status]).toEqual([202, [204, 204], 'paid']);
    expect([(await acme('/activity')).body, (await globex('/activity')).body]).toEqual([
      [`Invoice ${id} was paid.`],
      [],
    ]);
    await untilReceiptSent();
  });

  test('stores nothing of a webhook that is unsigned or fails, so that it can be delivered again', async () => {
    await checkout(await newInvoice());
    const [charge] = charges;
    expect(await deliverWebhook(url, 'another secret', charge)).toBe(401);
    expect([await deliver({ ...charge, tenant: 'globex' }), (await invoice()).status]).toEqual([404, 'pending']);
    expect([await deliver(charge), (await invoice()).status]).toEqual([204, 'paid']);
    await untilReceiptSent();
  });

  test(
    "sends the receipt from a job, under the webhook's request id (needs REDIS_URL)",
    async () => {
      await checkout(await newInvoice());
      await deliver(charges[0]);
      await untilReceiptSent();
      const { requestId } = lines.find(({ req }) => req?.url === '/webhooks/payments');
      expect(lines.filter(({ msg }) => msg.includes('receipt for'))).toMatchObject([
        { requestId: expect.stringMatching(requestId) },
      ]);
    },
    REDIS_URL ? it : it.skip,
  );

  test("logs a checkout's two transactions under its span and its id, and no token", async () => {
    await acme(`/invoices/${await newInvoice()}/checkout`, { card: 'visa' }, { 'x-request-id': 'r1' });
    const own = () => lines.filter(({ requestId }) => requestId === 'r1');
    await until(() => own().some(({ msg }) => msg === 'POST'));
    const { spanId } = own().find(({ msg }) => msg === 'POST').span;
    const children = own().filter(({ span }) => span?.parentId === spanId);
    expect(children.map(({ msg }) => msg)).toEqual(['transaction checkout.claim', 'transaction checkout.record']);
    expect(own()).toContainEqual(expect.objectContaining({ res: { statusCode: 202 } }));
    expect(JSON.stringify(lines)).not.toContain('Bearer');
  });

  it('refuses to start as a role that row-level security does not apply to', async () => {
    const unsafe = await createApp({ ...settings, redis: undefined, databaseUrl: database.url }, logger);
    await expect(closeAfterTest(unsafe).init()).rejects.toThrow('Row-level security does not apply');
  });
});
