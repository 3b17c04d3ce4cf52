import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
import { createTables } from './tables.js';

const { DATABASE_URL, PORT = 3000 } = process.env;
if (!DATABASE_URL) throw new Error('Set DATABASE_URL, or run `npm start -- prisma`.');

await createTables(DATABASE_URL);
const app = await NestFactory.create(AppModule.on(DATABASE_URL), { logger: ['fatal', 'error', 'warn'] });
app.enableShutdownHooks();
await app.listen(PORT, '127.0.0.1');

const url = `${await app.getUrl()}/bookings`;
const book = (body: object): string => `curl ${url} -H 'content-type: application/json' -d '${JSON.stringify(body)}'`;

console.log(`
The bookings are at ${url}. Ctrl-C stops the app.

Book two seats:
  ${book({ guest: 'Ada', seats: [2, 3] })}

Seat 2 is taken, so this booking and its seat 1 are rolled back:
  ${book({ guest: 'Ben', seats: [1, 2] })}

The extras fail together, and the booking keeps its seat 5:
  ${book({ guest: 'Cleo', seats: [5], extras: [1, 3] })}

See what is stored:
  curl ${url}
`);
