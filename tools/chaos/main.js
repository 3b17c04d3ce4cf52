import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { installMissing } from '../support/install.js';
import { runTool, ToolError } from '../support/tool.js';
import { findPgBouncer } from './pgbouncer.js';

const ROUTES = {
  direct: { title: 'Straight to PostgreSQL' },
  tracer: { title: "With OpenTelemetry's pg instrumentation rewriting every query", tracer: true },
  pgbouncer: { title: 'Behind PgBouncer in transaction mode', pgbouncer: true },
  'existing-app': { title: 'A bank written for autocommit, under forExistingApp()', bank: 'existing-app' },
  pool: { title: 'A bank on the stand-in pool', bank: 'pool' },
  prepared: { title: 'With prepare: true', bank: 'prepared' },
};
const USAGE = `Usage: npm run chaos -- [options]

  --rounds <n>        How often each fault strikes. Default: 5.
  --only <route>      One of: ${Object.keys(ROUTES).join(', ')}.
                      Default: all, without pgbouncer where that is not installed.
  --break <promise>   Breaks a guarantee on purpose, so the run must fail:
                      "rollback" turns every tenth ROLLBACK into a COMMIT;
                      "commit" turns every tenth COMMIT into a ROLLBACK and reports success.`;
const MINUTES_A_ROUND = 2;

function readArguments() {
  const text = { type: 'string' };
  const options = { rounds: { ...text, default: '5' }, only: text, break: text, help: { type: 'boolean' } };
  const { values } = parseArgs({ options });
  const isValid =
    /^[1-9]\d{0,2}$/.test(values.rounds) &&
    [undefined, ...Object.keys(ROUTES)].includes(values.only) &&
    [undefined, 'rollback', 'commit'].includes(values.break);
  if (!isValid) throw new ToolError(USAGE);
  return { ...values, rounds: Number(values.rounds) };
}

function chooseRoutes(only) {
  if ((only && only !== 'pgbouncer') || findPgBouncer()) return only ? [only] : Object.keys(ROUTES);
  if (only) throw new ToolError('PgBouncer is not installed.');
  console.log('Skipped the run behind PgBouncer, which is not installed.');
  return Object.keys(ROUTES).filter((route) => route !== 'pgbouncer');
}

async function timeLimit(minutes) {
  await sleep(minutes * 60_000, undefined, { ref: false });
  throw new ToolError(`The run did not end within ${minutes} minutes.`);
}

function print(title, counts, flag = () => '') {
  console.log(`  ${title}`);
  for (const [name, count] of Object.entries(counts))
    console.log(`${String(count).padStart(10)}  ${name}${flag(count)}`);
}

await runTool(async ({ defer }) => {
  const { rounds, only, break: sabotage, help } = readArguments();
  if (help) return console.log(USAGE);
  await installMissing();
  const { runScenario } = await import('./scenario.js');

  let hasFailed = false;
  for (const route of chooseRoutes(only)) {
    const { title, ...setup } = ROUTES[route];
    console.log(`${title}, rounds: ${rounds}`);
    if (setup.tracer) await installMissing('tools/installs/coexistence');
    const scenario = runScenario({ rounds, sabotage, ...setup }, defer);
    const result = await Promise.race([scenario, timeLimit(MINUTES_A_ROUND * (rounds + 1))]);
    print('Faults', result.faults);
    print('Transfers', result.transfers);
    print('Must be zero', result.violations, (count) => (count === 0 ? '' : '  <- FAILED'));
    for (const output of result.outputs) console.error(output);
    hasFailed ||= Object.values(result.violations).some((count) => count !== 0);
  }
  console.log(hasFailed ? 'The chaos run FAILED.' : 'The chaos run passed.');
  return hasFailed ? 1 : 0;
});
