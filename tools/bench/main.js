import { existsSync } from 'node:fs';
import path from 'node:path';
import { installMissing } from '../support/install.js';
import { launch } from '../support/processes.js';
import { root } from '../support/root.js';
import { runTool, ToolError } from '../support/tool.js';
import { openDatabase } from './database.js';
import { chooseGenerator } from './load/generator.js';
import { measures } from './measure/measures.js';
import { profile } from './measure/profile.js';
import { HELP, readOptions } from './options.js';
import { createProject } from './project.js';
import { environment } from './report/environment.js';
import { figures } from './report/figures.js';
import { readPage, writePage } from './report/page.js';
import { targets } from './report/targets.js';

async function prepare({ runs, build, generator: wanted }, defer) {
  const generator = chooseGenerator(wanted);
  await installMissing();
  if (build && (await launch(process.execPath, ['tools/build.js']).exited) !== 0) {
    throw new ToolError('The benchmark needs a build. Fix it, or measure the last one with --no-build.');
  }
  if (!existsSync(path.join(root, 'dist'))) throw new ToolError('There is no build in dist/. Leave out --no-build.');
  const projects = new Map();
  for (const nest of new Set(runs.map((run) => run.nest))) projects.set(nest, await createProject(nest, defer));
  const database = runs.some(({ scenario }) => scenario.needsDatabase) ? await openDatabase(defer) : undefined;
  return { generator, projects, database };
}

await runTool(async ({ defer }) => {
  const options = readOptions();
  if (options.help) return console.log(HELP);
  // Missing markers should not cost a whole run.
  if (options.write) readPage();

  const shared = await prepare(options, defer);
  const runs = options.runs.map((run) => ({
    ...run,
    generator: shared.generator,
    project: shared.projects.get(run.nest),
    database: run.scenario.needsDatabase ? shared.database : undefined,
  }));
  if (options.profile) return console.log(`${await profile(runs[0], options.profile)}\n\nWrote ${options.profile}.`);

  console.log(`${environment(shared)}\n`);
  for (const run of runs) {
    run.results = await measures[run.scenario.measure](run);
    console.log(`${figures(run)}\n`);
  }
  console.log(`${targets(runs)}\n\nTook ${Math.round(process.uptime())} s.`);

  if (runs.some(({ results }) => results.failures.size > 0)) {
    throw new ToolError(`A contender failed${options.write ? ', so nothing was written' : ''}. See FAILED above.`);
  }
  if (options.write) await writePage(runs, [environment(shared), targets(runs), ...runs.map(figures)]);
});
