import { baselineOf } from '../scenarios.js';
import { setupName, whole } from './format.js';

const WIDTH = 760;
const MARGIN = 20;
const BARS_LEFT = 300;
const BARS_WIDTH = 320;
const ROW = 26;
// The chart brings its own background, since an image cannot know the colour of the page around it.
const COLOURS = {
  paper: '#ffffff',
  edge: '#d0d7de',
  ink: '#1f2328',
  faint: '#59636e',
  ours: '#1f6feb',
  peer: '#afb8c1',
};

const escape = (content) => content.replaceAll('`', '').replaceAll('&', '&amp;').replaceAll('<', '&lt;');
const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${escape(content)}</text>`;
const faint = `fill="${COLOURS.faint}" font-size="12"`;

function barsOf({ scenario, results, names }) {
  return names.map((name) => ({
    ...scenario.contenders[name],
    ...results.ratio(name, baselineOf(scenario, name), 'rate'),
    rate: results.summary(name, 'rate').median,
  }));
}

function bar({ label, isOurs, low, median, high, rate }, top, scale) {
  const x = (ratio) => Math.round(BARS_LEFT + ratio * scale);
  const weight = isOurs ? 'font-weight="600"' : '';
  return [
    text(BARS_LEFT - 10, top + 14, label, `text-anchor="end" ${weight}`),
    `<rect x="${BARS_LEFT}" y="${top}" width="${x(median) - BARS_LEFT}" height="18" fill="${isOurs ? COLOURS.ours : COLOURS.peer}"/>`,
    `<path d="M${x(low)} ${top + 9}H${x(high)}" stroke="${COLOURS.ink}" stroke-width="2"/>`,
    text(x(high) + 8, top + 14, median.toFixed(2), weight),
    text(WIDTH - MARGIN, top + 14, `${whole(rate)}/s`, `text-anchor="end" ${faint}`),
  ];
}

/** An SVG bar chart with a panel for each run, all on one scale. */
export function chart(runs) {
  const panels = runs.map((run) => ({ title: run.scenario.title, bars: barsOf(run) }));
  const scale = BARS_WIDTH / Math.max(...panels.flatMap(({ bars }) => bars.map(({ high }) => high)));
  const caption = `Requests a second as a share of the first row, on ${setupName(runs[0])}.`;
  const parts = [];
  let top = MARGIN;
  for (const { title, bars } of panels) {
    parts.push(text(MARGIN, top + 14, title, 'font-size="15" font-weight="600"'));
    parts.push(...bars.flatMap((entry, index) => bar(entry, top + (index + 1) * ROW + 4, scale)));
    top += (bars.length + 2) * ROW - 6;
  }
  parts.push(text(MARGIN, top + 4, `${caption} Blue: nest-execution. Lines: quartiles.`, faint));
  const height = top + MARGIN + 4;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">
<title>${caption}</title>
<rect x="0.5" y="0.5" width="${WIDTH - 1}" height="${height - 1}" rx="8" fill="${COLOURS.paper}" stroke="${COLOURS.edge}"/>
<g font-family="system-ui, Helvetica, Arial, sans-serif" font-size="13" fill="${COLOURS.ink}">
${parts.join('\n')}
</g>
</svg>
`;
}
