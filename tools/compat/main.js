import { existsSync } from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { launch } from '../support/processes.js';
import { runTool, ToolError } from '../support/tool.js';
import { folderOf, installStack, versionsOf } from './install.js';
import { STACKS } from './stacks.js';

const USAGE = `Usage: npm run test:compat -- [stack...] [--reuse] [-- jest arguments]

Runs the specs on each stack named, or on all: ${Object.keys(STACKS).join(', ')}.
  --reuse  keeps what an earlier run installed`;

function readArguments(args) {
  const split = args.includes('--') ? args.indexOf('--') : args.length;
  const { values, positionals } = parseArgs({
    args: args.slice(0, split),
    options: { reuse: { type: 'boolean' }, help: { type: 'boolean' } },
    allowPositionals: true,
  });
  const unknown = positionals.find((name) => !Object.hasOwn(STACKS, name));
  if (unknown !== undefined) throw new ToolError(`There is no stack called ${unknown}.\n${USAGE}`);
  const names = positionals.length > 0 ? positionals : Object.keys(STACKS);
  return { ...values, names, jestArguments: args.slice(split + 1) };
}

await runTool(async ({ defer }) => {
  const { names, reuse, help, jestArguments } = readArguments(process.argv.slice(2));
  if (help) return console.log(USAGE);

  const results = [];
  for (const name of names) {
    const { major, dependencies } = STACKS[name];
    // npm writes this file last, so an interrupted install lacks it.
    if (!reuse || !existsSync(path.join(folderOf(name), 'node_modules/.package-lock.json'))) {
      console.log(`Installing ${name}...`);
      await installStack(name, dependencies);
    }
    const title = `${name} (${versionsOf(name)})`;
    console.log(`Testing ${title}...`);
    const env = { ...process.env, [`NEST${major}_INSTALL`]: folderOf(name) };
    const specs = launch(process.execPath, ['tools/test.js', ...jestArguments, '--selectProjects', `nest${major}`], {
      env,
    });
    defer(specs.stop);
    results.push({ title, passed: (await specs.exited) === 0 });
  }
  for (const { title, passed } of results) console.log(`${title}: ${passed ? 'passed' : 'FAILED'}`);
  return results.every(({ passed }) => passed) ? 0 : 1;
});
