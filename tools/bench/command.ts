import { installMissing } from '../support/install.js';
import { generateClients } from '../support/sample.js';
import { runTool, ToolError } from '../support/tool.js';
import { openDatabase } from './database.js';
import { chooseGenerator } from './load/generator.js';
import { isBusy } from './measure/busy.js';
import { measures } from './measure/measures.js';
import { profile } from './measure/profile.js';
import { HELP, readOptions } from './options.js';
import { buildCurrent, buildEarlier, lastBuild } from './package-build.js';
import { APP, createProject, temporaryFolder } from './project.js';
import { environment, factsOf } from './report/environment.js';
import { figures } from './report/figures.js';
import { readPage, writePage } from './report/page.js';
import { save } from './report/saved.js';
import { targets } from './report/targets.js';

type Defer = (cleanup: () => unknown) => void;

/** Gives each planned run what it needs: a load generator, a project on its Nest, and perhaps the database. */
async function equip({ runs, build, against, generator: wanted }: ReturnType<typeof readOptions>, defer: Defer) {
  const generator = chooseGenerator(wanted);
  await installMissing();
  if (runs.some(({ scenario }) => scenario.settings.library === 'prisma')) await generateClients(APP);
  const nests = [...new Set<number>(runs.map((run) => run.nest))];
  async function projectsOf(built: string) {
    const projects = new Map();
    for (const nest of nests) projects.set(nest, await createProject(nest, built, defer));
    return projects;
  }
  const [current, previous] = await Promise.all([
    build ? buildCurrent(temporaryFolder(defer), nests) : lastBuild(),
    against && buildEarlier(against, temporaryFolder(defer), nests),
  ]);
  const projects = await projectsOf(current);
  const earlier = previous ? await projectsOf(previous) : undefined;
  const database = runs.some(({ scenario }) => scenario.needsDatabase) ? await openDatabase(defer) : undefined;
  return runs.map((run) => ({
    ...run,
    generator,
    project: projects.get(run.nest),
    earlierProject: earlier?.get(run.nest),
    database: run.scenario.needsDatabase ? database : undefined,
  }));
}

await runTool(async ({ defer }: { defer: Defer }) => {
  const options = readOptions();
  if (options.help) return console.log(HELP);
  // Missing markers should not cost a whole run.
  if (options.write) readPage();

  const planned = await equip(options, defer);
  if (options.profile) return console.log(`${await profile(planned[0], options.profile)}\n\nWrote ${options.profile}.`);

  const runs = [];
  for (const plan of planned) {
    const wasBusy = plan.scenario.measure !== 'heap' && (await isBusy());
    const results = await measures[plan.scenario.measure as keyof typeof measures](plan);
    const run = { ...plan, results, facts: { ...factsOf(plan), wasBusy } };
    runs.push(run);
    console.log(`${figures(run)}\n\n${Math.round(process.uptime())} s so far.\n`);
    if (options.write && results.failures.size === 0) save(run);
  }
  console.log([targets(runs), ...environment(runs)].join('\n\n'));

  if (runs.some(({ results }) => results.failures.size > 0)) {
    const advice = options.write ? ' The page is unchanged; run what failed again, with --scenario and --write.' : '';
    throw new ToolError(`A contender failed. See FAILED above.${advice}`);
  }
  if (options.write) await writePage();
});
