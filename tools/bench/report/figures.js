import { baselineOf } from '../scenarios.js';
import { kilobytes, megabytes, setupName, spread, whole } from './format.js';
import { table } from './table.js';

const BUSY_GENERATOR = 0.85;

const ON_THE_WIRE = [
  ['Socket writes', ({ median }) => whole(median('socketWrites'))],
  ['Round trips', ({ median }) => whole(median('trips'))],
];

/** The columns of each kind of scenario: a heading, and the cell given a contender's medians and ratios. */
const COLUMNS = {
  throughput: ({ scenario }) => [
    ['Requests/s', ({ median }) => whole(median('rate'))],
    ['Ratio', ({ ratio }) => ratio('rate')],
    ['App µs', ({ median }) => median('appCpu').toFixed(1)],
    ...(scenario.needsDatabase ? [['Database µs', ({ median }) => median('databaseCpu').toFixed(1)]] : []),
    ['CPU ratio', ({ ratio }) => ratio('cpu')],
    ['Promises', ({ median }) => whole(median('promises'))],
    ['Allocated', ({ median }) => kilobytes(median('bytes'))],
    ...(scenario.needsDatabase ? ON_THE_WIRE : []),
    ['Generator CPU', ({ median }) => `${whole(median('generator') * 100)}%`],
  ],
  startup: () => [
    ['Create to listen', ({ median }) => `${whole(median('boot'))} ms`],
    ['Ratio', ({ ratio }) => ratio('boot')],
    ['Whole process', ({ median }) => `${whole(median('total'))} ms`],
    ['Ratio', ({ ratio }) => ratio('total')],
  ],
  heap: ({ requests }) => [
    [`After ${whole(requests / 10)} requests`, ({ median }) => megabytes(median('early'))],
    [`After ${whole(requests)}`, ({ median }) => megabytes(median('late'))],
    ['Ratio', ({ median }) => median('growth').toFixed(3)],
  ],
};

const EFFORT = {
  throughput: ({ processes, rounds, seconds, warmup }) => [
    `Processes: ${processes} each. Rounds: ${rounds} of ${seconds} s, after ${warmup} s of warm-up.`,
  ],
  startup: ({ rounds }) => [`Rounds: ${rounds}.`],
  heap: () => [],
};

/** One measured run, as a section of Markdown. */
export function figures(run) {
  const { scenario, results } = run;
  const columns = COLUMNS[scenario.measure](run);
  const label = (name) => scenario.contenders[name].label;
  const names = [...results.samples.keys()];
  const rows = names.map((name) => {
    const baseline = baselineOf(scenario, name);
    const median = (metric) => results.summary(name, metric).median;
    const ratio = (metric) => (name === baseline ? 'baseline' : spread(results.ratio(name, baseline, metric)));
    return [label(name), ...columns.map(([, cell]) => cell({ median, ratio }))];
  });
  const held = names.filter((name) => results.summary(name, 'generator').median > BUSY_GENERATOR);
  return [
    `### ${scenario.title} (${setupName(run)})`,
    ...EFFORT[scenario.measure](run),
    table(['Contender', ...columns.map(([heading]) => heading)], rows),
    ...held.map((name) => `The load generator was nearly saturated for "${label(name)}": trust the CPU ratio.`),
    ...[...results.failures].map(([name, reason]) => `FAILED: ${label(name)}. ${reason}`),
  ].join('\n\n');
}
