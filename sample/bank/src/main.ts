import { NestFactory } from '@nestjs/core';
import { BankModule } from './bank.module.js';

const app = await NestFactory.create(BankModule, { logger: ['fatal', 'error', 'warn'] });
app.enableShutdownHooks();
await app.listen(process.env.PORT ?? 3000, '127.0.0.1');

const url = await app.getUrl();
const post = (path: string, body: object): string =>
  `curl ${url}${path} -H 'content-type: application/json' -d '${JSON.stringify(body)}'`;

console.log(`
The bank is at ${url}. Amounts are in cents. Ctrl-C stops it.

Open two accounts and move money:
  ${post('/accounts', { owner: 'checking', deposit: 10000 })}
  ${post('/accounts', { owner: 'savings', deposit: 0 })}
  ${post('/transfers', { from: 1, to: 2, amount: 2500 })}

Freeze the second, so that a transfer fails after its debit was written:
  curl -X POST ${url}/accounts/2/freeze
  ${post('/transfers', { from: 1, to: 2, amount: 1000 })}

See that the failed transfer left no trace:
  curl ${url}/accounts
  curl ${url}/accounts/1/ledger
`);
