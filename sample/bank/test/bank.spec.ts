import { beforeEach, describe, expect, it } from '@jest/globals';
import { serve } from '../../../integration/support/app.js';
import { freshDatabase } from '../../../integration/support/database.js';
import { BankModule } from '../src/bank.module.js';

describe('the bank sample', () => {
  const database = freshDatabase();
  const server = process.env.DATABASE_URL;
  let call;

  beforeEach(async () => {
    process.env.DATABASE_URL = database.url;
    ({ call } = await serve(BankModule).finally(() => (process.env.DATABASE_URL = server)));
    await database.query('TRUNCATE bank_account, bank_transfer, bank_ledger_entry RESTART IDENTITY');
    await call('/accounts', { json: { owner: 'checking', deposit: 1000 } });
    await call('/accounts', { json: { owner: 'savings', deposit: 500 } });
  });

  const transfer = (changes) => call('/transfers', { json: { from: 1, to: 2, amount: 100, ...changes } });
  const untouched = { balances: [1000, 500], transfers: 0, entries: 2 };

  async function stored() {
    const [row] = await database.query(`SELECT
      (SELECT array_agg(balance::int ORDER BY id) FROM bank_account) AS balances,
      (SELECT count(*)::int FROM bank_transfer) AS transfers,
      (SELECT count(*)::int FROM bank_ledger_entry) AS entries`);
    return row;
  }

  it('has stored a transfer and both of its ledger entries when it replies', async () => {
    expect(await transfer()).toMatchObject({ status: 201, body: { id: 1, from: 1, to: 2, amount: 100 } });
    expect(await stored()).toEqual({ balances: [900, 600], transfers: 1, entries: 4 });
    expect((await call('/accounts/1/ledger')).body).toMatchObject([
      { amount: 1000, transferId: null },
      { amount: -100, transferId: 1, callerAddress: '127.0.0.1' },
    ]);
    expect((await call('/accounts')).body).toMatchObject([{ balance: 900 }, { balance: 600 }]);
  });

  it('undoes the debit when the credit is refused', async () => {
    await call('/accounts/2/freeze', { method: 'POST' });
    expect(await transfer()).toMatchObject({ status: 409, body: { message: 'Account 2 is frozen.' } });
    expect(await stored()).toEqual(untouched);
    // A sequence does not roll back, so it shows that the debit's entry had been written.
    expect(await database.query('SELECT last_value::int FROM bank_ledger_entry_id_seq')).toEqual([{ last_value: 3 }]);
  });

  it('never overdraws an account under concurrent transfers', async () => {
    const replies = await Promise.all(Array.from({ length: 30 }, () => transfer()));
    expect(replies.map(({ status }) => status).sort()).toEqual([...Array(10).fill(201), ...Array(20).fill(409)]);
    expect(await stored()).toEqual({ balances: [0, 1500], transfers: 10, entries: 22 });
  });

  it('runs transfers in opposite directions without deadlock', async () => {
    const orders = Array.from({ length: 40 }, (_, n) => ({ from: 1 + (n % 2), to: 2 - (n % 2), amount: 5 }));
    const replies = await Promise.all(orders.map(transfer));
    expect(replies.map(({ status }) => status)).toEqual(Array(40).fill(201));
    expect(await stored()).toEqual({ balances: [1000, 500], transfers: 40, entries: 82 });
  });

  it('makes a transfer once however often its reference is sent', async () => {
    const replies = await Promise.all([1, 2, 3].map(() => transfer({ reference: "rent'; --" })));
    expect(replies.map(({ status }) => status).sort()).toEqual([201, 409, 409]);
    expect(await stored()).toEqual({ balances: [900, 600], transfers: 1, entries: 4 });
  });

  it('refuses a bad transfer and stores nothing', async () => {
    const invalid = [{ amount: 0 }, { amount: -5 }, { amount: 1.5 }, { amount: '5' }, { to: 1 }, { to: 2 ** 31 }];
    for (const changes of [...invalid, { from: undefined }, { reference: 'a\0b' }, { id: 7 }]) {
      expect({ changes, status: (await transfer(changes)).status }).toEqual({ changes, status: 400 });
    }
    expect((await transfer({ to: 3 })).status).toBe(404);
    expect((await transfer({ amount: 1001 })).status).toBe(409);
    expect(await stored()).toEqual(untouched);
  });

  it('refuses a bad account or id', async () => {
    expect((await call('/accounts', { json: { owner: '', deposit: 1 } })).status).toBe(400);
    expect((await call('/accounts', { json: { owner: 'travel', deposit: -1 } })).status).toBe(400);
    expect((await call('/accounts', { method: 'POST' })).status).toBe(400);
    expect((await call('/accounts/one')).status).toBe(400);
    expect((await call('/accounts/99999999999')).status).toBe(400);
    expect((await call('/accounts/3/ledger')).status).toBe(404);
    expect((await call('/accounts/3/freeze', { method: 'POST' })).status).toBe(404);
    expect(await stored()).toEqual(untouched);
  });
});
