import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { propertySettings } from '../properties/settings.js';
import { ALLOWED, allowedIn } from './allowed.js';
import { twoSides } from './compare.js';
import { differenceIn } from './difference.js';
import { EXAMPLES } from './examples.js';
import { FAMILIES, possible, scenarios } from './scenarios.js';
import { differencesIn } from './search.js';

const { observe, compare } = twoSides();
const LIMIT = 3_600_000;

async function expectNoDifference(cases) {
  const differences = await differencesIn(cases, compare);
  if (differences.length > 0) throw new Error(differences.join('\n\n'));
}

describe('the same app with and without the package', () => {
  // A failure prints the value that repeats its case.
  if (process.env.DIFFERENTIAL_CASE) {
    const scenario = possible(JSON.parse(process.env.DIFFERENTIAL_CASE));
    it('behaves alike in the case given', () => expectNoDifference([scenario]), LIMIT);
    return;
  }

  it.each(Object.entries(EXAMPLES))(
    'behaves alike with %s',
    async (_, { scenario, reply }) => {
      const [stock] = await observe(possible(scenario));
      expect(stock.failed ?? JSON.stringify(stock.replies.b)).toContain(reply);
      await expectNoDifference([possible(scenario)]);
    },
    LIMIT,
  );

  describe.each(Object.entries(FAMILIES))('on %s', (family, transports) => {
    const sample = (provider, runs) => {
      const { seed, numRuns } = propertySettings(runs);
      // Each family has cases of its own.
      const offset = Object.keys(FAMILIES).indexOf(family) * 1_000_003;
      return fc.sample(scenarios(transports, { provider }), { seed: seed + offset, numRuns, unbiased: true });
    };

    it('behaves alike where a provider is reached', () => expectNoDifference(sample(true, 50)), LIMIT);
    it('behaves alike, and has no plan, where none is', () => expectNoDifference(sample(false, 15)), LIMIT);
  });
});

describe('the comparison', () => {
  const scenario = possible({ transport: 'express', host: 'unit', enhancers: [{ kind: 'guard', does: 'allows' }] });

  it.each([
    ['a guard that is skipped', (seen) => seen.journal.b.shift()],
    ['a handler that runs twice', (seen) => seen.journal.b.push(seen.journal.b.at(-1))],
    ['an instance that two requests share', (seen) => (seen.journal.b.at(-1).unit = seen.journal.a.at(-1).unit)],
    ['another status', (seen) => (seen.replies.c.status = 201)],
    ['an uncaught error', (seen) => seen.uncaught.push('error')],
    ['a provider left open', (seen) => seen.open++],
    ['a missing plan', (seen) => seen.plans.pop()],
  ])('notices %s', async (_, spoil) => {
    const [stock, ours] = await observe(scenario);
    expect(differenceIn(scenario, stock, ours)).toBeUndefined();
    spoil(ours);
    expect(differenceIn(scenario, stock, ours)).toBeDefined();
  });

  const generous = ALLOWED.filter(({ omits, refused }) => omits || refused);
  const passing = { kind: 'guard', does: 'allows' };
  const drawn = fc
    .sample(scenarios(Object.values(FAMILIES).flat(), { provider: true }), { ...propertySettings(1), numRuns: 3000 })
    .map((it) => ({ ...it, enhancers: [...it.enhancers, passing] }));

  /** Each way to leave out one step of an observation, as `[its name, whether a handler ran after it, the rest]`. */
  const withOneStepLess = (seen) =>
    Object.entries(seen.journal).flatMap(([call, events]) =>
      events.map(({ step }, index) => [
        `${call}: ${step}`,
        events.slice(index + 1).some((later) => later.step === 'handler'),
        { ...seen, journal: { ...seen.journal, [call]: events.toSpliced(index, 1) } },
      ]),
    );

  it.each(generous.map((allowance) => [allowance.row, allowance]))(
    'notices a missing guard, and any step that the manual does not name, under "%s"',
    async (_, allowance) => {
      const cases = drawn.filter((it) => allowedIn(it).includes(allowance)).slice(0, propertySettings(6).numRuns);
      const unnoticed = [];
      let guardsRemoved = 0;
      for (const scenario of cases) {
        const [stock, ours] = await observe(scenario);
        expect([scenario, differenceIn(scenario, stock, ours)]).toEqual([scenario, undefined]);
        const isNamed = (step) =>
          allowedIn(scenario).some(({ omits, refused }) => omits?.test(step) || step.startsWith(`${refused}:`));
        for (const [step, precedesHandler, less] of withOneStepLess(ours)) {
          const isGuard = step.includes('guard');
          if (isNamed(step) && !(isGuard && precedesHandler)) continue;
          if (isGuard) guardsRemoved++;
          if (!differenceIn(scenario, stock, less)) unnoticed.push([step, scenario]);
        }
      }
      expect(unnoticed).toEqual([]);
      expect(guardsRemoved).toBeGreaterThan(0);
    },
    LIMIT,
  );

  it('fails a case in which neither side starts', async () => {
    const broken = { ...scenario, enhancers: [{ kind: 'unknown' }] };
    const { what, stock, ours } = await compare(broken);
    expect([what, stock, ours]).toEqual(['start-up', ...Array(2).fill(expect.stringContaining('TypeError'))]);
  });
});

describe("the manual's table of differences from Nest", () => {
  const rows = readFileSync('docs/differences.md', 'utf8')
    .split('\n')
    .filter((line) => line.startsWith('|'));

  it.each([...new Set(ALLOWED.map(({ row }) => row)), 'follows the later releases'])('has the row "%s"', (row) => {
    expect(rows.filter((line) => line.includes(row))).toHaveLength(1);
  });
});
