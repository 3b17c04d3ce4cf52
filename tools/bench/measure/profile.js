import { writeFileSync } from 'node:fs';
import { table } from '../report/table.js';
import { withContender } from './measures.js';

function busiest({ nodes }) {
  const hits = new Map();
  for (const { callFrame, hitCount = 0 } of nodes) {
    const file = callFrame.url.split(/node_modules\/|\/project\//).at(-1);
    const key = `${callFrame.functionName || '(anonymous)'} ${file && `${file}:${callFrame.lineNumber + 1}`}`;
    hits.set(key, (hits.get(key) ?? 0) + hitCount);
  }
  const total = [...hits.values()].reduce((sum, count) => sum + count);
  const top = [...hits].sort((a, b) => b[1] - a[1]).slice(0, 30);
  return table(
    ['Self time', 'Function'],
    top.map(([key, count]) => [`${((count / total) * 100).toFixed(1)}%`, key]),
  );
}

/** Writes a CPU profile of one warm contender under load, and returns a table of its busiest functions. */
export function profile(run, file) {
  return withContender(run, run.names[0], async (contender) => {
    await contender.load({ seconds: run.warmup });
    await contender.ask('startProfile');
    await contender.load({ seconds: run.rounds * run.seconds });
    const recorded = await contender.ask('stopProfile');
    writeFileSync(file, JSON.stringify(recorded));
    return busiest(recorded);
  });
}
