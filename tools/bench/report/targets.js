import { HEADLINE } from '../published.js';
import { setupName, spread } from './format.js';
import { table } from './table.js';

const METRICS = {
  rate: 'requests/s',
  cpu: 'CPU per request',
  trips: 'round trips',
  boot: 'create to listen',
  total: 'whole process',
  growth: 'late over early',
};

function judgeTarget(run, { name, other, metric, atLeast = -Infinity, atMost = Infinity }) {
  const { results } = run;
  const summary = other
    ? results.ratio(name, other, metric)
    : results.samples.has(name) && results.summary(name, metric);
  const meets = (value) => value >= atLeast && value <= atMost;
  const isMet = Boolean(summary) && meets(summary.median);
  const isClose = summary && meets(summary.low) !== meets(summary.high);
  const ratio = `${name}${other ? ` / ${other}` : ''}`;
  const target = atLeast > 0 ? `≥ ${atLeast}` : `≤ ${atMost}`;
  const measured = summary ? spread(summary, metric === 'trips' ? 0 : 3) : 'failed';
  const verdict = `${isMet ? 'met' : 'MISSED'}${isClose ? ', within the spread' : ''}`;
  return [setupName(run), run.key, `${ratio}: ${METRICS[metric]}`, target, measured, verdict];
}

/** The verdict on each target whose contenders ran. Targets are set for the headline's Node and platform. */
function judge(run) {
  if (run.node !== HEADLINE.node || run.platform !== HEADLINE.platform) return [];
  const wasRun = ({ name, other = name }) => run.names.includes(name) && run.names.includes(other);
  return run.scenario.targets.filter(wasRun).map((target) => judgeTarget(run, target));
}

/** Every verdict, as a section of Markdown. */
export function targets(runs) {
  const rows = runs.flatMap(judge);
  if (rows.length === 0) return '';
  return `### Targets\n\n${table(['Setup', 'Scenario', 'Ratio', 'Target', 'Measured', 'Verdict'], rows)}`;
}
