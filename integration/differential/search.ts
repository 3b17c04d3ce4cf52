import { isDeepStrictEqual } from 'node:util';
import { possible } from './scenarios.js';

const REQUIRED = ['transport', 'enhancers', 'kind', 'does'];
const MOST_REPORTED = Number(process.env.DIFFERENTIAL_REPORTS ?? 5);

const withOneKeyLess = (object) =>
  Object.keys(object)
    .filter((key) => !REQUIRED.includes(key))
    .map((key) => ({ ...object, [key]: undefined }));

function simplerThan(scenario) {
  const { enhancers } = scenario;
  const replacing = (index, ...others) => ({ ...scenario, enhancers: enhancers.toSpliced(index, 1, ...others) });
  return [
    ...enhancers.map((_, index) => replacing(index)),
    ...withOneKeyLess(scenario),
    ...enhancers.flatMap((enhancer, index) => withOneKeyLess(enhancer).map((less) => replacing(index, less))),
  ]
    .map(possible)
    .filter((simpler) => !isDeepStrictEqual(simpler, scenario));
}

async function simplest(scenario, difference, compare) {
  for (const simpler of simplerThan(scenario)) {
    const remaining = await compare(simpler);
    if (remaining?.what === difference.what) return simplest(simpler, remaining, compare);
  }
  return { scenario, difference };
}

const includes = (whole, part) =>
  Object.entries(part).every(([key, value]) =>
    key === 'enhancers' ? value.every((one) => whole[key].some((other) => includes(other, one))) : whole[key] === value,
  );

/**
 * Runs cases, and describes the simplest form of each that differs. fast-check would stop at the first, and one run
 * should show every kind of difference that a new release of Nest brings.
 */
export async function differencesIn(scenarios, compare) {
  const found = [];
  for (const scenario of scenarios) {
    if (found.length === MOST_REPORTED) break;
    if (found.some((known) => includes(scenario, known.scenario))) continue;
    const difference = await compare(scenario);
    if (difference !== undefined) found.push(await simplest(scenario, difference, compare));
  }
  return found.map(({ scenario, difference: { what, stock = [], ours = [] } }) =>
    [
      `${what}: DIFFERENTIAL_CASE=${JSON.stringify(scenario)}`,
      ...[stock].flat().map((line) => `  stock ${line}`),
      ...[ours].flat().map((line) => `  ours  ${line}`),
    ].join('\n'),
  );
}
