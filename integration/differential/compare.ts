import { isDeepStrictEqual } from 'node:util';
import { beforeAll } from '@jest/globals';
import { freshDatabase } from '../support/database.js';
import { realProject } from '../support/project.js';
import { ALLOWED, needsUnscopedStock } from './allowed.js';
import { hostUsesProvider, mayHavePlan } from './scenarios.js';

/** An observation as lines of text, without what the manual lets differ, and with instances numbered afresh. */
function linesOf(scenario, { replies, journal, logged, uncaught, open }) {
  const allowed = ALLOWED.filter(({ applies }) => applies(scenario));
  const numbers = new Map();
  const renumber = (_, value) =>
    typeof value === 'number' ? (numbers.get(value) ?? numbers.set(value, numbers.size + 1).size) : value;
  const show = (event) =>
    JSON.stringify(
      allowed.reduce((rest, { blur }) => blur?.(rest) ?? rest, event),
      renumber,
    );
  const refused = allowed.find(({ refusedLater }) => refusedLater)?.refusedLater;
  const linesOfCall = ([call, events]) =>
    call === refused
      ? [`${call}: the handler ran: ${events.some(({ step }) => step === 'handler')}`]
      : [...events.map((event) => `${call}: ${show(event)}`), `${call}: reply ${JSON.stringify(replies[call])}`];
  return [
    ...Object.entries(journal).flatMap(linesOfCall),
    ...(refused ? [] : [`logged ${JSON.stringify(logged)}`]),
    `uncaught ${JSON.stringify(uncaught)}`,
    `providers left open: ${open}`,
  ];
}

function differenceIn(scenario, stock, ours) {
  if (stock.failed || ours.failed) {
    return { what: 'start-up', stock: stock.failed ?? 'started', ours: ours.failed ?? 'started' };
  }
  if (ours.plans.includes('Host.handle') && !mayHavePlan(scenario)) {
    return { what: 'a plan that nobody asked for', ours: ours.plans };
  }
  if (!ours.plans.includes('Host.handle') && hostUsesProvider(scenario)) return { what: 'no plan' };
  const [expected, actual] = [stock, ours].map((observation) => linesOf(scenario, observation));
  if (isDeepStrictEqual(expected, actual)) return undefined;
  const from = expected.findIndex((line, index) => line !== actual[index]);
  return { what: 'behaviour', stock: expected.slice(from, from + 3), ours: actual.slice(from, from + 3) };
}

/** Two processes for the enclosing spec: one never imports the package, and one does. */
export function twoSides() {
  const database = freshDatabase();
  const project = realProject('integration/differential/app', { packages: ['context', 'transactions', 'typeorm'] });
  let urls;

  async function start(side) {
    const { message, stderr } = await project.start([side], { DATABASE_URL: database.url });
    if (message === undefined) throw new Error(stderr);
    return message.url;
  }
  beforeAll(async () => void (urls = await Promise.all(['stock', 'package'].map(start))), 120_000);

  /** What each side observes in a case. */
  function observe(scenario) {
    const body = JSON.stringify({ scenario, unscopedStock: needsUnscopedStock(scenario) });
    return Promise.all(urls.map(async (url) => (await fetch(url, { method: 'POST', body })).json()));
  }

  /** The first thing that differs in a case, if any does. */
  const compare = async (scenario) => differenceIn(scenario, ...(await observe(scenario)));
  return { observe, compare };
}
