import { HEADLINE, LIBRARIES, ROUTES } from '../published.js';
import { environment } from './environment.js';
import { megabytes, setupName, spread, whole } from './format.js';
import type { Run } from './run.js';
import { table } from './table.js';
import { judge } from './targets.js';

type Find = (key: string) => Run;

const median = (run: Run, name: string, metric = 'rate'): number => run.results.summary(name, metric).median;
const rate = (run: Run) => `${whole(median(run, run.names[0]))}/s`;
const ratio = (run: Run, name: string, metric = 'rate') => run.results.ratio(name, run.names[0], metric);
const share = (run: Run, name: string) => (run.names.includes(name) ? spread(ratio(run, name)) : 'not measured');
const bare = (run: Run, name: string, metric = 'rate'): string => ratio(run, name, metric).median.toFixed(2);

function routes(find: Find): string {
  const peers = ['module', 'cls', 'typeorm-transactional'];
  const rows = ROUTES.map(find).map((run) => [
    run.scenario.title,
    rate(run),
    share(run, 'module'),
    ...peers.slice(1).map((name) => bare(run, name)),
    ['manual', ...peers].map((name) => median(run, name, 'trips')).join(', '),
  ]);
  return table(['TypeORM', 'By hand', 'nest-execution', 'nestjs-cls', 'typeorm-transactional', 'Round trips'], rows);
}

function libraries(find: Find): string {
  const cells = (run: Run) => [rate(run), share(run, 'module'), run.names.includes('cls') ? bare(run, 'cls') : '–'];
  const rows = Object.entries(LIBRARIES).map(([key, name]) => [
    name,
    ...cells(find(`${key}-read`)),
    ...cells(find(`${key}-write`)),
  ]);
  const ways = ['nest-execution', 'nestjs-cls'];
  return table(['Library', 'A read by hand', ...ways, 'Two writes by hand', ...ways], rows);
}

function services(runs: Run[]): string {
  const rows = runs.map((run) => [
    setupName(run),
    rate(run),
    ...['execution', 'live'].map((name) => share(run, name)),
    ...['compiled', 'cls', 'request-scope'].map((name) => bare(run, name)),
  ]);
  const ours = ['Per execution', 'Live handle', '`compileRequestScope`'];
  return table(['Ten services, no database', 'Singletons', ...ours, 'nestjs-cls', 'Request scope'], rows);
}

function remarks(find: Find, runs: Run[]): string {
  const [untouched, startup, heap] = ['untouched', 'startup', 'heap'].map(find);
  const verdicts = runs.flatMap(judge);
  const missed = verdicts.filter(({ isMet }) => !isMet).map(({ brief }) => brief);
  return [
    `A route that reaches no provider runs at ${bare(untouched, 'execution')} of stock Nest, and at ${bare(untouched, 'live')} where another route has a live handle. A second stock process shows the noise: ${bare(untouched, 'control')}.`,
    `Start-up with 5,000 per-execution providers takes ${bare(startup, 'execution-5000', 'boot')} times as long as with singletons.`,
    `The heap holds ${megabytes(median(heap, 'module', 'early'))} after ${whole(heap.requests / 10)} reading requests, and ${megabytes(median(heap, 'module', 'late'))} after ${whole(heap.requests)}.`,
    `${verdicts.length - missed.length} of ${verdicts.length} targets are met.${missed.length > 0 ? ` Missed: ${missed.join('; ')}.` : ''}`,
    ...environment(runs),
  ]
    .map((line) => `- ${line}`)
    .join('\n');
}

/** The published runs as one screen of Markdown. */
export function summary(runs: Run[]): string[] {
  const find: Find = (key) => runs.find((run) => run.key === key)!;
  return [
    `Requests a second as a share of the baseline, with quartiles in brackets, on ${setupName(HEADLINE)}. Round trips are in the order of the columns. A dash was not measured.`,
    routes(find),
    libraries(find),
    services(runs.filter(({ key }) => key === 'plain')),
    remarks(find, runs),
  ];
}
