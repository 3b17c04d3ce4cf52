import { isDeepStrictEqual } from 'node:util';

const isSame = (one, other) =>
  one?.step.do === other?.step.do && one.failed === other.failed && isDeepStrictEqual(one.gave, other.gave);

const describeEvent = ({ step, inside, gave, failed, message }) =>
  `${'  '.repeat(inside.length + 1)}${step.do}: ${failed ? `${failed} ${message.trim().split('\n').at(0)}` : JSON.stringify(gave)}`;

/**
 * Gives the rows that explain how two traces differ, and throws if none does. Most differences change what follows, and
 * then only what must hold after any request is compared further.
 */
export function compare(stockTrace, ourTrace, circumstances, allowed) {
  const rows = new Set();
  for (const [at, stock] of stockTrace.entries()) {
    const ours = ourTrace[at];
    if (isSame(stock, ours)) continue;
    const difference = { ...circumstances, stock, ours, before: ourTrace.slice(0, at), after: ourTrace.slice(at) };
    const entry = allowed.find(({ explains }) => explains(difference));
    if (!entry) throw unexplained(`The step "${stock.step.do}" differs.`, stockTrace, ourTrace);
    rows.add(entry.row);
    if (!entry.changesNothingElse?.(difference)) break;
  }
  const [reply, stored, ...left] = ourTrace.slice(-4);
  if (!left.every((event, at) => isSame(event, stockTrace.at(at - 2)))) {
    throw unexplained('The request has left something behind.', stockTrace, ourTrace);
  }
  if (!reply.gave && !isDeepStrictEqual(stored.gave, circumstances.untouched)) {
    throw unexplained('A request that failed has stored something.', stockTrace, ourTrace);
  }
  return [...rows];
}

function unexplained(problem, stock, ours) {
  return new Error([problem, 'Stock:', ...stock.map(describeEvent), 'Ours:', ...ours.map(describeEvent)].join('\n'));
}
