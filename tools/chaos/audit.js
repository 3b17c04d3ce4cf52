import { eventually, poolCount, withConnection } from './observe.js';

const SETTLE_LIMIT = 10_000;
const FINAL_REQUESTS = 20;

const HALF_STORED = `
  SELECT count(*) FROM bank_transfer t FULL JOIN (
    SELECT "transferId" AS id, array_agg(ARRAY["accountId", amount] ORDER BY amount) AS entries
    FROM bank_ledger_entry WHERE "transferId" IS NOT NULL GROUP BY 1
  ) l USING (id)
  WHERE l.entries IS DISTINCT FROM ARRAY[ARRAY[t."from", -t.amount], ARRAY[t."to", t.amount]]`;
const OFF_LEDGER = `
  SELECT count(*) FROM bank_account a
  WHERE balance IS DISTINCT FROM (SELECT sum(amount) FROM bank_ledger_entry WHERE "accountId" = a.id)`;
const STORED = 'SELECT count(*) FROM bank_transfer WHERE reference = ANY($1)';
const IN_TRANSACTION = `
  SELECT count(*) FROM pg_stat_activity WHERE application_name = 'bank' AND state LIKE 'idle in transaction%'`;

async function failedRequests(query, banks, load) {
  const [{ id }] = await query('SELECT id FROM bank_account WHERE NOT frozen ORDER BY balance DESC LIMIT 1');
  // More at once than a pool holds, so that each pooled connection is tried.
  const requests = banks.flatMap((bank) => Array.from({ length: FINAL_REQUESTS }, () => load.sendGood(bank, id)));
  return (await Promise.all(requests)).filter((outcome) => outcome !== 'acknowledged').length;
}

/** Counts, once the load has stopped, each thing that must not have happened. */
export function audit({ postgres, banks, load }) {
  return withConnection(postgres, async (query) => {
    const number = async (sql, ...parameters) => Number(Object.values((await query(sql, parameters))[0])[0]);
    const { acknowledged, refused, hung } = load.outcomes;
    // The handlers of dropped clients may still be running.
    await eventually(SETTLE_LIMIT, async () => (await poolCount(banks, 'checkedOut')) === 0);
    return {
      'connections left checked out': await poolCount(banks, 'checkedOut'),
      'connections idle in a transaction': await number(IN_TRANSACTION),
      'requests that failed afterwards': await failedRequests(query, banks, load),
      'cents made or lost': Math.abs((await number('SELECT sum(balance) FROM bank_account')) - load.deposited),
      'acknowledged transfers not stored': acknowledged.length - (await number(STORED, acknowledged)),
      'refused transfers stored': await number(STORED, refused),
      'transfers half stored': await number(HALF_STORED),
      'balances that differ from the ledger': await number(OFF_LEDGER),
      'requests that hung': hung.length,
      'replies with internal error text': load.leaks.length,
      'processes that died unasked': banks.flatMap((bank) => bank.deaths).length,
    };
  });
}
