import { beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { serve } from '../../../integration/support/app.js';
import { freshDatabase } from '../../../integration/support/database.js';
import { AppModule } from '../src/app.module.js';
import { createTables } from '../src/tables.js';

describe('the Prisma sample', () => {
  const database = freshDatabase();
  beforeAll(() => createTables(database.url));
  beforeEach(() => database.query('TRUNCATE prisma_booking, prisma_ticket'));

  async function start() {
    const { call } = await serve({ imports: [AppModule.on(database.url)] });
    return {
      book: async (guest, seats, extras) => (await call('/bookings', { json: { guest, seats, extras } })).status,
      stored: async () =>
        (await call('/bookings')).body.map(({ guest, tickets }) => [guest, ...tickets.map(({ seat }) => seat)]),
    };
  }

  it('stores nothing of a booking with a seat that is taken', async () => {
    const { book, stored } = await start();
    expect([await book('Ada', [2, 3]), await book('Ben', [1, 2]), await book('Ben', ['one'])]).toEqual([201, 409, 400]);
    expect(await stored()).toEqual([['Ada', 2, 3]]);
  });

  it('books all of the extras or none, and keeps the booking', async () => {
    const { book, stored } = await start();
    expect([await book('Ada', [2], [3]), await book('Cleo', [5], [1, 3])]).toEqual([201, 201]);
    expect(await stored()).toEqual([
      ['Ada', 2, 3],
      ['Cleo', 5],
    ]);
  });

  it('gives a seat to one of twenty guests who ask at once', async () => {
    const { book, stored } = await start();
    const statuses = await Promise.all(Array.from({ length: 20 }, (_, index) => book('Dan', [index + 1, 100])));
    expect(statuses.sort()).toEqual([201, ...Array(19).fill(409)]);
    expect(await stored()).toEqual([['Dan', expect.any(Number), 100]]);
  });
});
