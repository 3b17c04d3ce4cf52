import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { root } from '../../support/root.js';
import { ToolError } from '../../support/tool.js';
import { chart } from './chart.js';

const PAGE = path.join(root, 'docs/performance.md');
const CHART = path.join(root, 'docs/benchmark.svg');
const START = '<!-- benchmark:start -->';
const END = '<!-- benchmark:end -->';

/** The text of the page before and after its figures. Throws where the markers are missing. */
export function readPage() {
  const page = readFileSync(PAGE, 'utf8');
  const [start, end] = [page.indexOf(START), page.indexOf(END)];
  if (start < 0 || end < start) throw new ToolError(`docs/performance.md needs ${START} and, after it, ${END}.`);
  return { before: page.slice(0, start + START.length), after: page.slice(end) };
}

/** Draws the chart, and puts it and `sections` between the page's markers. */
export async function writePage(runs, sections) {
  const { format, resolveConfig } = await import('prettier');
  const { before, after } = readPage();
  writeFileSync(CHART, chart(runs.filter(({ isHeadline, scenario }) => isHeadline && scenario.everywhere)));
  const image = '![Requests a second of each contender, as a share of the baseline](benchmark.svg)';
  const page = [before, image, ...sections, after].join('\n\n');
  writeFileSync(PAGE, await format(page, { ...(await resolveConfig(PAGE)), filepath: PAGE }));
}
