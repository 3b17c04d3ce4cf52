import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, poolCount, withConnection } from './observe.js';

const BURSTS = 20;

async function inBursts(strike) {
  let hits = 0;
  for (let burst = 0; burst < BURSTS; burst++) {
    hits += await strike();
    await sleep(Math.random() * 200);
  }
  return hits;
}

function endConnections({ postgres }) {
  const sql = `SELECT pg_terminate_backend(pid) AS ended FROM pg_stat_activity
    WHERE application_name = 'bank' AND random() < 0.4`;
  return withConnection(postgres, (query) =>
    inBursts(async () => (await query(sql)).filter((row) => row.ended).length),
  );
}

/** Blocks every transfer on a lock, until those that queue behind the full pools begin to give up. */
function exhaustPools({ postgres, banks, load }) {
  return withConnection(postgres, async (query) => {
    await query('BEGIN');
    await query('LOCK bank_account');
    const wereFull = await eventually(4000, async () => (await poolCount(banks, 'waiting')) > 0);
    await sleep(1000);
    const failed = load.outcomes.failed.length;
    const gaveUp = await eventually(10_000, () => load.outcomes.failed.length > failed);
    await query('ROLLBACK');
    return wereFull && gaveUp ? 1 : 0;
  });
}

async function killBank({ banks }, round) {
  const bank = banks[round % banks.length];
  await bank.kill();
  await bank.start();
  return 1;
}

/** Each fault, under the name of what it counts. It gives how many of those it brought about. */
export const FAULTS = {
  'database connections ended': endConnections,
  'database restarts': ({ postgres }) => postgres.restart().then(() => 1),
  'database crashes': ({ postgres }) => postgres.restart({ crash: true }).then(() => 1),
  'clients dropped': ({ load }) => inBursts(() => load.dropClients()),
  'pool exhaustions': exhaustPools,
  'bank processes killed': killBank,
};
