import { ToolError } from '../../support/tool.js';
import { Contender } from './contender.js';
import { delayingProxy } from './delaying-proxy.js';
import { Results } from './results.js';

const HEAP_LOAD_LIMIT = 900;

/** Lends a freshly started contender to `use`. */
export async function withContender(run, name, use, url = run.database?.url) {
  const contender = await Contender.start(run, name, url);
  try {
    return await use(contender);
  } finally {
    await contender.stop();
  }
}

/** Counted in a process of its own, so that the proxy is no part of the load. A stall can only add to a count. */
async function roundTrips(run, name) {
  const proxy = await delayingProxy(run.database.url);
  async function fewest(contender) {
    const counts = [];
    for (const id of [1, 2]) counts.push(await proxy.count(() => contender.call(id)));
    return Math.min(...counts);
  }
  try {
    return await withContender(run, name, fewest, proxy.url);
  } finally {
    proxy.close();
  }
}

/** Starts a process for each contender, warms it up, and adds their rounds to `results`. */
async function takeTurns(run, results, trips) {
  const started = new Map();
  try {
    await results.round(0, async (name) => {
      started.set(name, await Contender.start(run, name));
      await started.get(name).load({ seconds: run.warmup });
    });
    const sample = async (name) => ({
      ...(await started.get(name).load({ seconds: run.seconds })),
      trips: trips.get(name),
    });
    for (let round = 0; round < run.rounds; round++) await results.round(round, sample);
  } finally {
    await Promise.all([...started.values()].map((contender) => contender.stop()));
  }
}

async function throughput(run) {
  const results = new Results(run.names);
  const trips = new Map();
  if (run.scenario.countsTrips)
    await results.round(0, async (name) => void trips.set(name, await roundTrips(run, name)));
  for (let count = 0; count < run.processes; count++) await takeTurns(run, results, trips);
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
