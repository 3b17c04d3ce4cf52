import path from 'node:path';
import { parseArgs } from 'node:util';
import { findNode, howToSupplyNode } from '../support/node-major.js';
import { ToolError } from '../support/tool.js';
import { withEarlier } from './earlier.js';
import { HEADLINE, idOf, PUBLISHED } from './published.js';
import { scenarios } from './scenarios.js';

const SETUPS = { node: ['20', '22', '24'], nest: ['11', '12'], platform: ['fastify', 'express'] };
const EFFORT = { processes: 1, rounds: 20, seconds: 0.25, warmup: 3, requests: 1_000_000 };
const LISTS = ['scenario', 'contender', ...Object.keys(SETUPS)];
const TEXTS = [...LISTS, 'processes', 'rounds', 'seconds', 'warmup', 'requests', 'generator', 'profile', 'against'];
const SWITCHES = ['write', 'no-build', 'help'];

export const HELP = `Usage: npm run bench -- [options]

With no selection, it measures all that docs/performance.md shows, within ten minutes.

  --scenario a,b     the scenarios below
  --contender a,b    their contenders; those in brackets run only when named
  --node 20,22,24    taken from NODE20, NODE22 and NODE24, or from the PATH (default: 24, or else this one)
  --nest 11,12       (default: 12)
  --platform fastify,express
  --processes N      fresh processes of each contender, one after another, whose rounds are pooled
  --rounds N         rounds for each process
  --seconds N        seconds of load for each contender and round
  --warmup N         seconds of load before the first round
  --requests N       for the heap, whose first reading is at a tenth of them (default: 1000000)
  --generator wrk|autocannon
  --profile FILE     writes one warm contender's CPU profile, and prints its busiest functions
  --against COMMIT   runs our contenders on that commit's package too, by default only the first, beside the baseline
  --no-build         measures dist/ as it is, instead of compiling the source
  --write            rewrites the page's figures and chart; with a selection, keeps the others from the last --write

${Object.entries(scenarios)
  .map(([name, { contenders }]) => {
    const names = Object.entries(contenders).map(([key, { isOptional }]) => (isOptional ? `[${key}]` : key));
    return `  ${name.padEnd(15)}${names.join(' ')}`;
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

/** What is published; or, once a scenario or a setup is named, each scenario on each setup. */
function select(values) {
  const keys = choices(values, 'scenario', Object.keys(scenarios));
  const [nodes, nests, platforms] = Object.entries(SETUPS).map(([flag, allowed]) => choices(values, flag, allowed));
  if (values.write || !(keys || nodes || nests || platforms)) {
    const has = (list, value) => list?.includes(String(value)) ?? true;
    return PUBLISHED.filter(
      (it) => has(keys, it.key) && has(nodes, it.node) && has(nests, it.nest) && has(platforms, it.platform),
    );
  }
  const setups = (nodes ?? [HEADLINE.node]).flatMap((node) =>
    (nests ?? [HEADLINE.nest]).flatMap((nest) =>
      (platforms ?? [HEADLINE.platform]).map((platform) => ({ node: Number(node), nest: Number(nest), platform })),
    ),
  );
  const published = [...new Set(PUBLISHED.map(({ key }) => key))];
  return setups.flatMap((setup) => (keys ?? published).map((key) => ({ key, ...setup })));
}

/** Puts each run on its major of Node. Unless that one was asked for or is to be published, this one stands in. */
function placeOnNodes(selected, values) {
  const majors = [...new Set(selected.map(({ node }) => node))];
  const programs = new Map(majors.map((major) => [major, findNode(major)]));
  for (const major of majors.filter((it) => programs.get(it) === undefined)) {
    if (values.write || values.node)
      throw new ToolError(`This run needs Node ${major}, but ${howToSupplyNode(major)}.`);
    console.error(`Using Node ${process.versions.node}, as ${howToSupplyNode(major)}.`);
  }
  const own = { node: parseInt(process.versions.node), program: process.execPath };
  const placed = selected.map((run) => ({
    ...run,
    ...(programs.get(run.node) ? { program: programs.get(run.node) } : own),
  }));
  return placed.filter((run, index) => placed.findIndex((other) => idOf(other) === idOf(run)) === index);
}

/** Who runs when nobody is named. A comparison with a commit leaves out the peers, so that it takes about a minute. */
function usualContenders({ contenders }, { against }) {
  const names = Object.keys(contenders).filter((name) => !contenders[name].isOptional);
  return against ? [names[0], 'control', names.find((name) => contenders[name].isOurs)] : names;
}

/** @returns {any[]} */
function planRuns(values) {
  const selected = placeOnNodes(select(values), values);
  const wanted = choices(
    values,
    'contender',
    selected.flatMap(({ key }) => Object.keys(scenarios[key].contenders)),
  );
  const processes = number(values, 'processes', 1, { whole: true });
  const rounds = number(values, 'rounds', 1, { whole: true });
  const seconds = number(values, 'seconds', 0.1);
  const warmup = number(values, 'warmup', 0.1);
  const requests = number(values, 'requests', 1000, { whole: true });

  function plan(run) {
    const scenario = scenarios[run.key];
    const effort = { ...EFFORT, ...scenario.effort, ...run.effort };
    const chosen = wanted ?? run.names ?? usualContenders(scenario, values);
    return {
      ...run,
      scenario,
      names: Object.keys(scenario.contenders).filter((name) => chosen.includes(name)),
      processes: processes ?? effort.processes,
      rounds: rounds ?? effort.rounds,
      seconds: seconds ?? effort.seconds,
      warmup: warmup ?? effort.warmup,
      connections: scenario.connections ?? 32,
      requests: requests ?? effort.requests,
    };
  }
  const runs = selected
    .map(plan)
    .filter(({ names, nest, scenario }) => names.length > 0 && nest === (scenario.onlyNest ?? nest));
  if (runs.length > 0) return runs;
  throw new ToolError(
    'That selects nothing. The libraries run on Nest 12 only, and --write takes only what is published.',
  );
}

/** Reads the command line. `runs` lists what to measure: one scenario on one Node, Nest and platform each. */
export function readOptions() {
  const typed = (names, type) => names.map((name) => [name, { type }]);
  const { values } = parseArgs({
    options: Object.fromEntries([...typed(TEXTS, 'string'), ...typed(SWITCHES, 'boolean')]),
  });
  if (values.help) return { help: true, runs: [] };
  const runs = planRuns(values);
  const [{ names, scenario }] = runs;
  if (values.write && (values.contender ?? values.profile ?? values.against) !== undefined) {
    throw new ToolError('--write needs every contender of a scenario. Remove --contender, --profile and --against.');
  }
  if (values.against !== undefined && runs.some((run) => run.scenario.measure !== 'throughput')) {
    throw new ToolError('--against compares contenders under load, as in: --scenario plain --against HEAD~1.');
  }
  if (values.profile !== undefined && (runs.length > 1 || names.length > 1 || scenario.measure !== 'throughput')) {
    throw new ToolError('--profile takes one contender under load, as in: --scenario plain --contender execution.');
  }
  return {
    runs: values.against ? runs.map((run) => withEarlier(run, values.against)) : runs,
    against: /** @type {string | undefined} */ (values.against),
    generator: choices(values, 'generator', ['wrk', 'autocannon'])?.[0],
    // npm runs scripts in the root of the checkout, wherever it was called.
    profile: values.profile && path.resolve(process.env.INIT_CWD ?? '.', values.profile),
    build: !values['no-build'],
    write: values.write,
  };
}
