import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { root } from '../../support/root.js';
import { ToolError } from '../../support/tool.js';
import { idOf, PUBLISHED } from '../published.js';
import { chart } from './chart.js';
import { restore } from './saved.js';
import { summary } from './summary.js';

const PAGE = path.join(root, 'docs/performance.md');
const CHART = path.join(root, 'docs/benchmark.svg');
const CHARTED = ['find-by', 'join', 'two-inserts', 'login', 'plain'];
const START = '<!-- benchmark:start -->';
const END = '<!-- benchmark:end -->';

/** The text of the page before and after its figures. Throws where the markers are missing. */
export function readPage() {
  const page = readFileSync(PAGE, 'utf8');
  const [start, end] = [page.indexOf(START), page.indexOf(END)];
  if (start < 0 || end < start) throw new ToolError(`docs/performance.md needs ${START} and, after it, ${END}.`);
  return { before: page.slice(0, start + START.length), after: page.slice(end) };
}

/** Draws the chart and rewrites the figures between the page's markers, from the saved runs. */
export async function writePage() {
  const runs = PUBLISHED.map(restore);
  const missing = PUBLISHED.filter((_, index) => runs[index] === undefined).map(idOf);
  if (missing.length > 0) {
    throw new ToolError(`The page is unchanged, since --write has not yet measured ${missing.join(', ')}.`);
  }
  const { format, resolveConfig } = await import('prettier');
  const { before, after } = readPage();
  writeFileSync(CHART, chart(CHARTED.map((key) => runs.find((run) => run.key === key))));
  const page = [before, ...summary(runs), after].join('\n\n');
  writeFileSync(PAGE, await format(page, { ...(await resolveConfig(PAGE)), filepath: PAGE }));
}
