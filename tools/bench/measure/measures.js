import { ToolError } from '../../support/tool.js';
import { Contender } from './contender.js';
import { Results } from './results.js';

const HEAP_LOAD_LIMIT = 900;

/** Lends a freshly started contender to `use`. */
export async function withContender(run, name, use) {
  const contender = await Contender.start(run, name);
  try {
    await contender.verify();
    return await use(contender);
  } finally {
    await contender.stop();
  }
}

/** Starts the contenders side by side, checks one after another, and lends `use` a way to give each a turn. */
async function withAll(run, results, use) {
  const starting = new Map([...results.samples.keys()].map((name) => [name, Contender.start(run, name)]));
  const started = await Promise.allSettled(starting.values());
  const inTurn = (round, step) => results.round(round, async (name) => step(await starting.get(name), name));
  try {
    await inTurn(0, (contender) => contender.verify());
    await use(inTurn);
  } finally {
    await Promise.all(started.map(({ value }) => value?.stop()));
  }
}

/** What one request makes and sends. */
async function countsOf(contender, { scenario }) {
  const requests = scenario.drain ? 2 : 10;
  // A stall or a timer can add to one count, and a sweep of the heap can take from one.
  async function middle(what, each) {
    const counts = [];
    while (counts.length < 3) counts.push(await contender.count(what, each));
    return counts.sort((a, b) => a - b)[1];
  }
  return {
    bytes: await middle('bytes', requests),
    ...(scenario.needsDatabase && { socketWrites: await middle('socketWrites', 1), trips: await middle('trips', 1) }),
    promises: await middle('promises', requests),
  };
}

async function throughput(run) {
  const results = new Results(run.names);
  const warmUp = async (contender) => void (await contender.load({ seconds: run.warmup }));
  const sample = (contender) => contender.load({ seconds: run.seconds });
  const count = async (contender, name) => results.addToAll(name, await countsOf(contender, run));
  for (let left = run.processes; left > 0; left--) {
    await withAll(run, results, async (inTurn) => {
      await inTurn(0, warmUp);
      for (let round = 0; round < run.rounds; round++) await inTurn(round, sample);
      if (left === 1) await inTurn(0, count);
    });
  }
  return results;
}

async function startup(run) {
  const results = new Results(run.names);
  for (let round = 0; round < run.rounds; round++) {
    await results.round(round, (name) => withContender(run, name, (contender) => contender.startup));
  }
  return results;
}

async function heapAfter(contender, requests) {
  const { replies } = await contender.load({ requests, seconds: HEAP_LOAD_LIMIT });
  if (replies < requests) throw new ToolError(`It answered only ${replies} of ${requests} requests in time.`);
  return contender.ask('heap');
}

async function heap(run) {
  const results = new Results(run.names);
  const first = Math.round(run.requests / 10);
  await results.round(0, (name) =>
    withContender(run, name, async (contender) => {
      const early = await heapAfter(contender, first);
      const late = await heapAfter(contender, run.requests - first);
      return { early, late, growth: late / early };
    }),
  );
  return results;
}

/** How each kind of scenario is measured. */
export const measures = { throughput, startup, heap };
