import { startPostgres } from '../postgres/embedded-postgres.js';
import { audit } from './audit.js';
import { BankProcess } from './bank-process.js';
import { FAULTS } from './faults.js';
import { Load } from './load.js';
import { eventually } from './observe.js';
import { startPgBouncer } from './pgbouncer.js';

const RECOVERY_LIMIT = 20_000;
const RECOVERED_AFTER = 100;

async function setUp({ pgbouncer, ...options }, defer) {
  const postgres = await startPostgres();
  defer(postgres.stop);
  const bouncer = pgbouncer ? await startPgBouncer(postgres) : undefined;
  if (bouncer) defer(bouncer.stop);
  const banks = [0, 1].map(() => new BankProcess((bouncer ?? postgres).url, options));
  // One at a time, since each creates the tables that it does not find.
  for (const bank of banks) {
    defer(() => bank.kill());
    await bank.start();
  }
  const load = new Load(banks);
  await load.start();
  const tearDown = async () => {
    for (const bank of banks) await bank.kill();
    await bouncer?.stop();
    await postgres.stop();
  };
  return { postgres, banks, load, tearDown };
}

/** Waits for transfers to flow, so that the next fault meets a busy bank. */
async function recovers({ banks, load }) {
  for (const bank of banks) if (!bank.isRunning) await bank.start();
  const target = load.outcomes.acknowledged.length + RECOVERED_AFTER;
  return eventually(RECOVERY_LIMIT, () => load.outcomes.acknowledged.length >= target);
}

/** Puts two banks under load, brings about every fault once a round, and audits what is left. */
export async function runScenario(options, defer) {
  const world = await setUp(options, defer);
  const faults = Object.fromEntries(Object.keys(FAULTS).map((name) => [name, 0]));
  let isFlowing = await recovers(world);
  for (let round = 0; round < options.rounds && isFlowing; round++) {
    for (const [name, strike] of Object.entries(FAULTS)) {
      faults[name] += await strike(world, round);
      isFlowing = await recovers(world);
      if (!isFlowing) break;
    }
  }
  await world.load.stop();

  const transfers = Object.entries(world.load.outcomes).map(([outcome, references]) => [outcome, references.length]);
  const violations = {
    ...(await audit(world)),
    'faults with no recovery': isFlowing ? 0 : 1,
    'kinds of fault that never struck': Object.values(faults).filter((count) => count === 0).length,
  };
  const outputs = world.banks.flatMap((bank) => bank.deaths).map((describe) => describe());
  if (!isFlowing) outputs.push(`Transfers did not recover. A bank's last output:\n${world.banks[0].lastOutput()}`);
  await world.tearDown();
  return { faults, transfers: Object.fromEntries(transfers), violations, outputs };
}
