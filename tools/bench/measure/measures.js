import { ToolError } from '../../support/tool.js';
import { Contender } from './contender.js';
import { delayingProxy } from './delaying-proxy.js';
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
async function withAll(run, results, url, use) {
  const starting = new Map([...results.samples.keys()].map((name) => [name, Contender.start(run, name, url)]));
  const started = await Promise.allSettled(starting.values());
  const inTurn = (round, step) => results.round(round, async (name) => step(await starting.get(name), name));
  try {
    await inTurn(0, (contender) => contender.verify());
    await use(inTurn);
  } finally {
    await Promise.all(started.map(({ value }) => value?.stop()));
  }
}

/** Counted in processes of their own, so that the proxy is no part of the load. A stall can only add to a count. */
async function roundTrips(run, results) {
  const proxy = await delayingProxy(run.database.url);
  const trips = new Map();
  async function count(contender, name) {
    trips.set(name, Math.min(await proxy.count(() => contender.call(1)), await proxy.count(() => contender.call(2))));
  }
  await withAll(run, results, proxy.url, (inTurn) => inTurn(0, count)).finally(proxy.close);
  return trips;
}

async function throughput(run) {
  const results = new Results(run.names);
  const trips = run.scenario.countsTrips ? await roundTrips(run, results) : new Map();
  const warmUp = async (contender) => void (await contender.load({ seconds: run.warmup }));
  const sample = async (contender, name) => ({
    ...(await contender.load({ seconds: run.seconds })),
    trips: trips.get(name),
  });
  for (let count = 0; count < run.processes; count++) {
    await withAll(run, results, run.database?.url, async (inTurn) => {
      await inTurn(0, warmUp);
      for (let round = 0; round < run.rounds; round++) await inTurn(round, sample);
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
