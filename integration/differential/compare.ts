import { beforeAll } from '@jest/globals';
import { freshDatabase } from '../support/database.js';
import { realProject } from '../support/project.js';
import { allowedIn } from './allowed.js';
import { differenceIn } from './difference.js';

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

  const post = async (url, scenario) => (await fetch(url, { method: 'POST', body: JSON.stringify(scenario) })).json();

  /** What each side observes in a case. */
  async function observe(scenario) {
    const asIs = await Promise.all(urls.map((url) => post(url, scenario)));
    const rows = allowedIn(scenario).filter(({ asIf }) => asIf);
    if (rows.length === 0 || differenceIn(scenario, ...asIs) === undefined) return asIs;
    const described = rows.reduce((changed, { asIf }) => asIf(changed), scenario);
    return [await post(urls[0], described), asIs[1]];
  }

  /** The first thing that differs in a case, if any does. */
  const compare = async (scenario) => differenceIn(scenario, ...(await observe(scenario)));
  return { observe, compare };
}
