import { setupName, spread } from './format.js';
import { table } from './table.js';

const METRICS = {
  rate: 'requests/s',
  cpu: 'CPU per request',
  boot: 'create to listen',
  total: 'whole process',
  growth: 'late over early',
};

function verdict(summary, { atLeast = -Infinity, atMost = Infinity }) {
  if (!summary) return 'MISSED: failed';
  const meets = (value) => value >= atLeast && value <= atMost;
  const isClose = meets(summary.low) !== meets(summary.high);
  return `${meets(summary.median) ? 'met' : 'MISSED'}${isClose ? ', within the spread' : ''}`;
}

function rowsOf(run) {
  const { scenario, results, names } = run;
  const wasRun = ({ name, other = name }) => names.includes(name) && names.includes(other);
  return scenario.targets.filter(wasRun).map((target) => {
    const { name, other, metric, atLeast, atMost } = target;
    const summary = other
      ? results.ratio(name, other, metric)
      : results.samples.has(name) && results.summary(name, metric);
    return [
      setupName(run),
      run.key,
      `${name}${other ? ` / ${other}` : ''}: ${METRICS[metric]}`,
      atLeast ? `≥ ${atLeast}` : `≤ ${atMost}`,
      spread(summary, 3),
      verdict(summary, target),
    ];
  });
}

/** Every target whose contenders ran, with its verdict, as a section of Markdown. */
export function targets(runs) {
  const rows = runs.flatMap(rowsOf);
  if (rows.length === 0) return '';
  return `### Targets\n\n${table(['Setup', 'Scenario', 'Ratio', 'Target', 'Measured', 'Verdict'], rows)}`;
}
