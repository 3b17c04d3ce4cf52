import { beforeAll } from '@jest/globals';
import { freshDatabase } from '../support/database.js';
import { nestMajor, realProject } from '../support/project.js';
import { allowedIn, withoutTransients } from './allowed.js';
import { differenceIn } from './difference.js';
import { mayHavePlan } from './scenarios.js';

const APP = 'integration/differential/app';
const LOCKED_INSTALL = nestMajor === 11 ? 'tools/installs/nest11' : '.';

const post = async (url, scenario) => (await fetch(url, { method: 'POST', body: JSON.stringify(scenario) })).json();

/** Two processes for the enclosing spec: one never imports the package, and one does. */
export function twoSides() {
  const database = freshDatabase();
  const project = realProject(APP, { packages: ['context', 'transactions', 'typeorm'] });
  // Early releases leave some enhancers unbuilt. A plan follows the later ones, so the matrix asks one of those too.
  const later = process.env[`NEST${nestMajor}_INSTALL`] && realProject(APP, { libraries: LOCKED_INSTALL });
  let ours, stocks;

  async function start({ start }, side) {
    const { message, stderr } = await start([side], { DATABASE_URL: database.url });
    if (message === undefined) throw new Error(stderr);
    return message.url;
  }
  beforeAll(async () => {
    const stock = [project, later].filter(Boolean).map((it) => start(it, 'stock'));
    [ours, ...stocks] = await Promise.all([start(project, 'package'), ...stock]);
  }, 120_000);

  /** Each way to ask stock Nest about a case that the manual allows, beginning with the case as it is. */
  function questionsAbout(scenario) {
    const rows = allowedIn(scenario).filter(({ asIf }) => asIf);
    const described = rows.length > 0 ? [rows.reduce((changed, { asIf }) => asIf(changed), scenario)] : [];
    const urls = mayHavePlan(scenario) ? stocks : [stocks[0]];
    const questions = urls.flatMap((url) => [scenario, ...described].map((asked) => () => post(url, asked)));
    // An enhancer that the plan has built is still run by the early release, which may treat its result otherwise.
    if (urls.length > 1) questions.push(() => post(stocks[0], withoutTransients(scenario)));
    return questions;
  }

  /** What each side observes in a case. */
  async function observe(scenario) {
    const [ask, ...others] = questionsAbout(scenario);
    const seen = await Promise.all([ask(), post(ours, scenario)]);
    for (const askAgain of others) if (differenceIn(scenario, ...seen) !== undefined) seen[0] = await askAgain();
    return seen;
  }

  /** The first thing that differs in a case, if any does. */
  const compare = async (scenario) => differenceIn(scenario, ...(await observe(scenario)));
  return { observe, compare };
}
