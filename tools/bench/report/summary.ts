import { HEADLINE, LIBRARIES } from '../published.js';
import { environment } from './environment.js';
import { kilobytes, megabytes, setupName, spread, whole } from './format.js';
import type { Run } from './run.js';
import { table } from './table.js';

const ROUTES = ['find-by', 'join', 'insert', 'save', 'two-inserts', 'login'];

const median = (run: Run, name: string, metric = 'rate'): number => run.results.summary(name, metric).median;
const ratio = (run: Run, name: string, metric = 'rate') => run.results.ratio(name, run.names[0], metric);
const bare = (run: Run, name: string, metric = 'rate'): string => ratio(run, name, metric).median.toFixed(2);

/** A contender's rate and CPU. The baseline's are given as they are, and the others' as a share of them. */
function cost(run: Run, name: string): string[] {
  if (name !== run.names[0]) return [spread(ratio(run, name)), bare(run, name, 'cpu')];
  return [`${whole(median(run, name))}/s`, `${whole(median(run, name, 'cpu'))} µs`];
}

function routes(runs: Run[]): string {
  const rows = runs.flatMap((run) =>
    run.names.map((name, index) => [
      index === 0 ? `**${run.scenario.title}**` : '',
      run.scenario.contenders[name].label,
      ...cost(run, name),
      ...['trips', 'promises'].map((metric) => whole(median(run, name, metric))),
      kilobytes(median(run, name, 'bytes')),
    ]),
  );
  return table(['Route', 'Written with', 'Rate', 'CPU', 'Round trips', 'Promises', 'Allocated'], rows);
}

function services(run: Run): string {
  const rows = run.names.map((name) => [run.scenario.contenders[name].label, ...cost(run, name)]);
  return table(['Written with', 'Rate', 'CPU'], rows);
}

/** How long the runs were, for each length that occurs. */
function efforts(runs: Run[]): string[] {
  const describe = ({ processes, rounds, seconds, warmup }: Run) =>
    `${rounds} ${rounds === 1 ? 'round' : 'rounds'} of ${seconds} s after ${warmup} s of warm-up, in ${processes === 1 ? 'one process' : `each of ${processes} processes`} for each contender`;
  return [...new Set(runs.map(describe))].map((effort) => {
    const keys = runs.filter((run) => describe(run) === effort).map(({ key }) => `\`${key}\``);
    return `${keys.join(', ')}: ${effort}.`;
  });
}

/** The published runs as sections of Markdown. */
export function summary(runs: Run[]): string[] {
  const find = (key: string) => runs.find((run) => run.key === key)!;
  const [untouched, startup, heap] = ['untouched', 'startup', 'heap'].map(find);
  const libraries = Object.keys(LIBRARIES).flatMap((name) => [`${name}-read`, `${name}-write`]);
  const underLoad = runs.filter((run) => run !== startup && run !== heap);
  return [
    `These figures were taken on ${setupName(HEADLINE)}.`,
    '## TypeORM',
    routes(ROUTES.map(find)),
    '## Prisma, Drizzle, Kysely and Knex',
    routes([...libraries, 'tenants'].map(find)),
    '## Without a database',
    "The route passes the caller's name from a header to the innermost of ten services.",
    services(find('plain')),
    `A route that reaches no execution provider runs at ${bare(untouched, 'execution')} of stock Nest's rate. If another route of the app has a live handle, it runs at ${bare(untouched, 'live')}.`,
    '![Requests a second of each contender, as a share of the baseline](benchmark.svg)',
    '## Start-up and memory',
    `An app with 5,000 per-execution providers takes ${bare(startup, 'execution-5000', 'boot')} times as long to start as one with singletons.`,
    `After garbage collection, the heap holds ${megabytes(median(heap, 'module', 'early'))} after ${whole(heap.requests / 10)} reading requests, and ${megabytes(median(heap, 'module', 'late'))} after ${whole(heap.requests)}.`,
    '## Machine and versions',
    [...environment(runs), ...efforts(underLoad)].map((line) => `- ${line}`).join('\n'),
  ];
}
