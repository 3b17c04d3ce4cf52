import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { createApp } from './create-app.js';
import { DEMO_PASSWORD, DEMO_USERS, provision } from './database/provision.js';
import { createLogger } from './operations/logging.js';
import { startTracing } from './operations/tracing.js';
import type { Charge } from './payments/payment-gateway.js';
import { deliverWebhook, startPaymentSimulator } from './payments/simulator.js';
import { redisProblem } from './receipts/redis-problem.js';

const { DATABASE_URL, REDIS_URL, PORT = 3000 } = process.env;
if (!DATABASE_URL) throw new Error('Set DATABASE_URL, or run `npm start -- tenants`.');

const logger = createLogger();
startTracing(logger);

const [jwtSecret, webhookSecret] = [randomBytes(32).toString('hex'), randomBytes(32).toString('hex')];
const payments = await startPaymentSimulator(
  (charge) => void deliverTwice(charge).catch((error) => logger.warn(error)),
);
const withoutRedis = await redisProblem(REDIS_URL);
const redis = REDIS_URL && !withoutRedis ? { url: REDIS_URL, prefix: 'billing' } : undefined;
const databaseUrl = await provision(DATABASE_URL);

const app = await createApp({ databaseUrl, redis, paymentsUrl: payments.url, jwtSecret, webhookSecret }, logger);
await app.enableShutdownHooks().listen(PORT, '127.0.0.1');
const url = await app.getUrl();

/** Payment services do repeat themselves. */
async function deliverTwice(charge: Charge): Promise<void> {
  await sleep(200);
  await Promise.all([deliverWebhook(url, webhookSecret, charge), deliverWebhook(url, webhookSecret, charge)]);
}

const post = (body: object): string => `-H 'content-type: application/json' -d '${JSON.stringify(body)}'`;
const as = (tenant: string, path: string): string => `curl -s ${url}${path} -H "authorization: Bearer $${tenant}"`;
const FIRST_VALUE = `| cut -d'"' -f4`;
const logins = DEMO_USERS.map(
  ({ email, tenant }) =>
    `${tenant.toUpperCase()}=$(curl -s ${url}/login ${post({ email, password: DEMO_PASSWORD })} ${FIRST_VALUE})`,
);
const receipts = withoutRedis
  ? `Redis is absent (${withoutRedis}), so no receipts are sent. To see them:\n  REDIS_URL=redis://127.0.0.1:6379 npm start -- tenants`
  : 'A job sends a receipt for each payment.';

console.log(`
The billing service is at ${url}. Ctrl-C stops it.
${receipts}

Sign in as a user of each tenant:
  ${logins.join('\n  ')}

Create an invoice and pay it. The payment service then delivers its webhook twice:
  ID=$(${as('ACME', '/invoices')} ${post({ cents: 4200 })} ${FIRST_VALUE})
  ${as('ACME', '/invoices/$ID/checkout')} ${post({ card: 'visa' })}

See that it was paid once, and that the other tenant sees nothing:
  ${as('ACME', '/invoices')}
  ${as('ACME', '/activity')}
  ${as('GLOBEX', '/invoices')}
`);
