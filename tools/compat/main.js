import { existsSync } from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { launch } from '../support/processes.js';
import { generateClients } from '../support/sample.js';
import { runTool, ToolError } from '../support/tool.js';
import '../typescript/register.js';
import { folderOf, installStack, versionsOf } from './install.js';
import { STACKS } from './stacks.js';

const { findNode, howToSupplyNode } = await import('../support/node-major.js');
const { QUICK_SETTINGS, QUICK_SPECS } = await import('./quick.js');

const USAGE = `Usage: npm run test:compat -- [stack...] [--quick] [--reuse] [-- jest arguments]

Runs the specs on each stack named, or on all: ${Object.keys(STACKS).join(', ')}.
  --quick  runs only the stacks that behave unlike the newest, and only the specs that could tell
  --reuse  keeps what an earlier run installed

A stack for another major of Node takes it from NODE22 or NODE24, or from the PATH, and is skipped without it.`;

function readArguments(args) {
  const split = args.includes('--') ? args.indexOf('--') : args.length;
  const { values, positionals } = parseArgs({
    args: args.slice(0, split),
    options: { quick: { type: 'boolean' }, reuse: { type: 'boolean' }, help: { type: 'boolean' } },
    allowPositionals: true,
  });
  const known = Object.keys(values.quick ? QUICK_SPECS : STACKS);
  const unknown = positionals.find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new ToolError(`There is no stack called ${unknown}. Choose from: ${known.join(', ')}.`);
  const names = positionals.length > 0 ? positionals : known;
  return { ...values, names, jestArguments: args.slice(split + 1) };
}

// npm writes this file last, so an interrupted install lacks it.
const isInstalled = (install) => existsSync(path.join(folderOf(install), 'node_modules/.package-lock.json'));

function launchSpecs({ name, major, install, specs: own = [] }, program, { quick, jestArguments }) {
  // The specs start `node` and `npm` by name too.
  const PATH = [path.dirname(program), process.env.PATH].join(path.delimiter);
  const env = { ...(quick && QUICK_SETTINGS), ...process.env, PATH, [`NEST${major}_INSTALL`]: folderOf(install) };
  const specs = quick ? QUICK_SPECS[name] : own;
  return launch(program, ['tools/test.js', ...specs, ...jestArguments, '--selectProjects', `nest${major}`], { env });
}

await runTool(async ({ defer }) => {
  const { names, reuse, help, ...selection } = readArguments(process.argv.slice(2));
  if (help) return console.log(USAGE);

  const programs = names.map((name) => (STACKS[name].node ? findNode(STACKS[name].node) : process.execPath));
  const fresh = new Set();
  const results = [];
  for (const [index, name] of names.entries()) {
    const { install, dependencies, node } = STACKS[name];
    if (programs[index] === undefined) {
      results.push({ title: name, outcome: `skipped, as ${howToSupplyNode(node)}` });
      continue;
    }
    if (!fresh.has(install) && !(reuse && isInstalled(install))) {
      console.log(`Installing ${install}...`);
      await installStack(install, dependencies);
      fresh.add(install);
    }
    const title = `${name} (${versionsOf(install)})`;
    console.log(`Testing ${title}...`);
    const specs = launchSpecs(STACKS[name], programs[index], selection);
    defer(specs.stop);
    results.push({ title, outcome: (await specs.exited) === 0 ? 'passed' : 'FAILED' });
  }
  // A stack with its own Prisma has left the specs a client of that release.
  await generateClients();
  for (const { title, outcome } of results) console.log(`${title}: ${outcome}`);
  return results.some(({ outcome }) => outcome === 'FAILED') ? 1 : 0;
});
