import path from 'node:path';
import { parseArgs } from 'node:util';
import { ToolError } from '../support/tool.js';
import { scenarios } from './scenarios.js';

const HEADLINE = { nest: 11, platform: 'fastify' };
const NESTS = ['11', '12'];
const PLATFORMS = ['fastify', 'express'];
const LISTS = ['scenario', 'contender', 'nest', 'platform'];
const TEXTS = [...LISTS, 'rounds', 'seconds', 'warmup', 'requests', 'generator', 'profile'];
const SWITCHES = ['write', 'no-build', 'help'];

export const HELP = `Usage: npm run bench -- [options]

  --scenario a,b    --contender a,b    --nest 11,12    --platform fastify,express
  --rounds N        --seconds N        --warmup N      --requests N
  --generator wrk|autocannon           --profile FILE  --no-build    --write

docs/performance.md explains each. Scenarios and their contenders (those in brackets run only when named):

${Object.entries(scenarios)
  .map(([name, { contenders }]) => {
    const names = Object.entries(contenders).map(([key, { isOptional }]) => (isOptional ? `[${key}]` : key));
    return `  ${name.padEnd(13)}${names.join(' ')}`;
  })
  .join('\n')}`;

function choices(values, flag, allowed) {
  const chosen = values[flag]?.split(',');
  const unknown = chosen?.find((name) => !allowed.includes(name));
  if (unknown === undefined) return chosen && [...new Set(chosen)];
  throw new ToolError(`--${flag} cannot be "${unknown}". Choose from: ${[...new Set(allowed)].join(', ')}.`);
}

function number(values, flag, least, { whole = false } = {}) {
  if (values[flag] === undefined) return undefined;
  const value = Number(values[flag]);
  if (value >= least && (whole ? Number.isInteger(value) : Number.isFinite(value))) return value;
  throw new ToolError(
    `--${flag} must be a ${whole ? 'whole ' : ''}number of at least ${least}, not "${values[flag]}".`,
  );
}

/** With no selection, every setup runs; with one, Nest and the platform default to the headline's. */
function chooseSetups(values) {
  const isSelective = LISTS.some((flag) => values[flag] !== undefined);
  const nests = choices(values, 'nest', NESTS) ?? (isSelective ? [HEADLINE.nest] : NESTS);
  const platforms = choices(values, 'platform', PLATFORMS) ?? (isSelective ? [HEADLINE.platform] : PLATFORMS);
  return nests.map(Number).flatMap((nest) =>
    platforms.map((platform) => {
      const isHeadline = nest === HEADLINE.nest && platform === HEADLINE.platform;
      return { nest, platform, isHeadline, isShort: !isSelective && !isHeadline };
    }),
  );
}

function planRuns(values) {
  const selected = choices(values, 'scenario', Object.keys(scenarios)) ?? Object.keys(scenarios);
  const wanted = choices(
    values,
    'contender',
    selected.flatMap((key) => Object.keys(scenarios[key].contenders)),
  );
  const rounds = number(values, 'rounds', 1, { whole: true });
  const seconds = number(values, 'seconds', 0.1) ?? 0.25;
  const warmup = number(values, 'warmup', 0.1);
  const requests = number(values, 'requests', 1000, { whole: true }) ?? 1_000_000;

  const plan = (setup, key, scenario) => ({
    ...setup,
    key,
    scenario,
    names: Object.keys(scenario.contenders).filter(
      (name) => wanted?.includes(name) ?? !scenario.contenders[name].isOptional,
    ),
    rounds: rounds ?? Math.round((setup.isShort ? 16 : 32) * (scenario.roundsFactor ?? 1)),
    warmup: warmup ?? 2 * (scenario.warmupFactor ?? 1),
    seconds,
    requests,
  });
  return chooseSetups(values)
    .flatMap((setup) => selected.map((key) => plan(setup, key, scenarios[key])))
    .filter(({ names, isShort, scenario }) => names.length > 0 && (scenario.everywhere || !isShort));
}

/** Reads the command line. `runs` lists what to measure: one scenario on one Nest and platform each. */
export function readOptions() {
  const typed = (names, type) => names.map((name) => [name, { type }]);
  const { values } = parseArgs({
    options: Object.fromEntries([...typed(TEXTS, 'string'), ...typed(SWITCHES, 'boolean')]),
  });
  const runs = planRuns(values);
  const [{ names, scenario }] = runs;
  if (values.write && [...LISTS, 'profile'].some((flag) => values[flag] !== undefined)) {
    throw new ToolError('--write replaces all the figures, so it needs the whole benchmark. Remove the selection.');
  }
  if (values.profile !== undefined && (runs.length > 1 || names.length > 1 || scenario.measure !== 'throughput')) {
    throw new ToolError('--profile takes one contender under load, as in: --scenario plain --contender execution.');
  }
  return {
    runs,
    generator: choices(values, 'generator', ['wrk', 'autocannon'])?.[0],
    // npm runs scripts in the root of the checkout, wherever it was called.
    profile: values.profile && path.resolve(process.env.INIT_CWD ?? '.', values.profile),
    build: !values['no-build'],
    write: values.write,
    help: values.help,
  };
}
