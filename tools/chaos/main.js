import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { installMissing } from '../support/install.js';
import { runTool, ToolError } from '../support/tool.js';
import { findPgBouncer } from './pgbouncer.js';

const USAGE = `Usage: npm run chaos -- [options]

  --rounds <n>        How often each fault strikes. Default: 5.
  --only <route>      "direct", "tracer" or "pgbouncer". Default: all, without the last where it is not installed.
  --break <promise>   Breaks a guarantee on purpose, so the run must fail:
                      "rollback" turns every tenth ROLLBACK into a COMMIT;
                      "commit" turns every tenth COMMIT into a ROLLBACK and reports success.`;
const ROUTES = {
  direct: 'Straight to PostgreSQL',
  tracer: "With OpenTelemetry's pg instrumentation rewriting every query",
  pgbouncer: 'Behind PgBouncer in transaction mode',
};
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
  return ['direct', 'tracer'];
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
    console.log(`${ROUTES[route]}, rounds: ${rounds}`);
    const tracer = route === 'tracer';
    if (tracer) await installMissing('tools/installs/coexistence');
    const scenario = runScenario({ rounds, sabotage, tracer, pgbouncer: route === 'pgbouncer' }, defer);
    const result = await Promise.race([scenario, timeLimit(MINUTES_A_ROUND * (rounds + 1))]);
    print('Faults', result.faults);
    print('Transfers', result.transfers);
    print('Must be zero', result.violations, (count) => (count === 0 ? '' : '  <- FAILED'));
    for (const death of result.deaths) console.error(death);
    hasFailed ||= Object.values(result.violations).some((count) => count !== 0);
  }
  console.log(hasFailed ? 'The chaos run FAILED.' : 'The chaos run passed.');
  return hasFailed ? 1 : 0;
});
