import { allowedIn } from './allowed.js';
import { hostUsesProvider, mayHavePlan } from './scenarios.js';

/** An observation as lines of text, without what the manual lets differ, and with instances numbered afresh. */
function linesOf(scenario, allowed, { replies, journal, logged, uncaught, open }, isNumbered) {
  const numbers = new Map();
  const numberOf = (value) => (isNumbered ? (numbers.get(value) ?? numbers.set(value, numbers.size + 1).size) : 0);
  const blurred = (event) => allowed.reduce((rest, { blur }) => blur?.(rest, scenario) ?? rest, event);
  const show = (event) =>
    JSON.stringify(blurred(event), (_, value) => (typeof value === 'number' ? numberOf(value) : value));

  const { refused, hears, compares, inAnyOrder } = Object.assign({}, ...allowed);
  function linesOfCall(call, events) {
    const reply = JSON.stringify(compares ? replies[call]?.filter(compares) : replies[call]);
    if (call === refused) {
      const outcomes = {
        handler: events.some(({ step }) => step === 'handler'),
        'answer instead': reply.includes('instead'),
      };
      return Object.keys(outcomes).flatMap((step) => (outcomes[step] ? JSON.stringify({ step }) : []));
    }
    const steps = events.filter(({ step }) => !hears?.test(step)).map(show);
    return [...(inAnyOrder ? steps.sort() : steps), `reply ${reply}`];
  }
  const errors = logged.filter((line) => !allowed.some(({ logs }) => logs?.test(line)));
  return [
    ...Object.entries(journal).flatMap(([call, events]) => linesOfCall(call, events).map((line) => `${call}: ${line}`)),
    ...(refused ? [] : [`logged ${JSON.stringify(errors)}`]),
    ...uncaught.map((error) => JSON.stringify({ step: 'uncaught', error })),
    `providers left open: ${open}`,
  ];
}

/** Where two lists of lines part, if they do. A step that only the first has is passed over if one of `omits` names it. */
function parting(expected, actual, omits, seen) {
  const withoutSeen = (line) =>
    seen.reduce((rest, detail) => rest?.replace(new RegExp(`,"${detail}":[^,}]+`), ''), line);
  const stepOf = (line) => /^(\w+: )?{"step":"([^"]+)"/.exec(line)?.slice(1).join('');
  let at = 0;
  for (const [index, line] of expected.entries()) {
    if (line === actual[at] || line === withoutSeen(actual[at])) at++;
    else if (!omits.some((named) => named.test(stepOf(line) ?? ''))) {
      return { what: 'behaviour', stock: expected.slice(index, index + 3), ours: actual.slice(at, at + 3) };
    }
  }
  return undefined;
}

/** The enhancers that ran ahead of the handler, if it ran. Runs that overlap repeat all but the guards. */
function wayToHandler(events) {
  const steps = events.map(({ step }) => step);
  if (!steps.includes('handler')) return undefined;
  const ahead = steps.slice(0, steps.indexOf('handler'));
  const others = new Set(ahead.filter((step) => /^(interceptor|pipe)\d+$/.test(step)));
  return [...ahead.filter((step) => step.startsWith('guard')), ...[...others].sort()];
}

/** Finds a handler that was reached past other enhancers than in stock Nest, which nothing allows. */
function shortcutIn(stock, ours) {
  for (const [call, events] of Object.entries(ours.journal)) {
    const [expected, actual] = [stock.journal[call], events].map(wayToHandler);
    if (actual === undefined || String(expected) === String(actual)) continue;
    return { what: 'the way to the handler', stock: `${call}: ${expected}`, ours: `${call}: ${actual}` };
  }
  return undefined;
}

/** The first thing that differs between what the two sides observed in a case, if any does. */
export function differenceIn(scenario, stock, ours) {
  if (stock.failed || ours.failed) {
    return { what: 'start-up', stock: stock.failed ?? 'started', ours: ours.failed ?? 'started' };
  }
  const isPlanned = ours.plans.includes('Host.handle');
  if (isPlanned && !mayHavePlan(scenario)) return { what: 'a plan that nobody asked for', ours: ours.plans };
  if (!isPlanned && hostUsesProvider(scenario)) return { what: 'no plan' };

  const allowed = allowedIn(scenario);
  const steps = ({ journal, uncaught }) => [...Object.values(journal), uncaught].flat().length;
  const omits = allowed.flatMap((it) => it.omits ?? []);
  const ranLess = omits.length > 0 && steps(ours) < steps(stock);
  // A step that is left out or moved shifts the numbers of the instances behind it.
  const isNumbered = !ranLess && !allowed.some(({ inAnyOrder }) => inAnyOrder);
  const [expected, actual] = [stock, ours].map((observation) => linesOf(scenario, allowed, observation, isNumbered));
  const seen = allowed.flatMap(({ sees }) => sees ?? []);
  return shortcutIn(stock, ours) ?? parting(expected, actual, omits, seen);
}
