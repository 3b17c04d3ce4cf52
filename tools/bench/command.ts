import { installMissing } from '../support/install.js';
import { generateClients } from '../support/sample.js';
import { runTool, ToolError } from '../support/tool.js';
import { openDatabase } from './database.js';
import { buildEarlier } from './earlier.js';
import { chooseGenerator } from './load/generator.js';
import { isBusy } from './measure/busy.js';
import { measures } from './measure/measures.js';
import { profile } from './measure/profile.js';
import { HELP, readOptions } from './options.js';
import { APP, createProject, packageFolder, temporaryFolder } from './project.js';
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
  async function projectsOf(packed: string) {
    const projects = new Map();
    for (const nest of new Set(runs.map((run) => run.nest)))
      projects.set(nest, await createProject(nest, packed, defer));
    return projects;
  }
  const earlier = against ? await projectsOf(await buildEarlier(against, temporaryFolder(defer))) : undefined;
  const projects = await projectsOf(await packageFolder(build, defer));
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
