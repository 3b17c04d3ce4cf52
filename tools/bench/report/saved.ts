import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { root } from '../../support/root.js';
import { Results } from '../measure/results.js';
import { idOf, type Setup } from '../published.js';
import { scenarios } from '../scenarios.js';
import type { Run } from './run.js';

// Kept for each run, so that one that failed or was disturbed can be taken again without the others.
const FOLDER = path.join(root, 'tools/bench/results');

type Key = Setup & { key: string };

const fileOf = (run: Key) => path.join(FOLDER, `${idOf(run)}.json`);

export function save({ key, node, nest, platform, names, facts, results, ...rest }: Run): void {
  const { processes, rounds, seconds, warmup, requests } = rest;
  const effort = { processes, rounds, seconds, warmup, requests };
  const run = { key, node, nest, platform, names, ...effort, facts, samples: [...results.samples] };
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(fileOf(run), JSON.stringify(run));
}

export function restore(wanted: Key): Run | undefined {
  if (!existsSync(fileOf(wanted))) return undefined;
  const { samples, ...run } = JSON.parse(readFileSync(fileOf(wanted), 'utf8'));
  const results = Object.assign(new Results([]), { samples: new Map(samples) });
  return { ...run, scenario: scenarios[run.key], results };
}
