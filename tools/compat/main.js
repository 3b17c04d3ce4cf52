import { existsSync } from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { launch } from '../support/processes.js';
import { runTool, ToolError } from '../support/tool.js';
import '../typescript/register.js';
import { folderOf, installStack, versionsOf } from './install.js';
import { STACKS } from './stacks.js';

const { findNode, howToSupplyNode } = await import('../support/node-major.js');

const USAGE = `Usage: npm run test:compat -- [stack...] [--reuse] [-- jest arguments]

Runs the specs on each stack named, or on all: ${Object.keys(STACKS).join(', ')}.
  --reuse  keeps what an earlier run installed

A stack for another major of Node takes it from NODE22 or NODE24, or from the PATH, and is skipped without it.`;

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

// npm writes this file last, so an interrupted install lacks it.
const isInstalled = (install) => existsSync(path.join(folderOf(install), 'node_modules/.package-lock.json'));

function launchSpecs({ major, install }, program, jestArguments) {
  // The specs start `node` and `npm` by name too.
  const PATH = [path.dirname(program), process.env.PATH].join(path.delimiter);
  const env = { ...process.env, PATH, [`NEST${major}_INSTALL`]: folderOf(install) };
  return launch(program, ['tools/test.js', ...jestArguments, '--selectProjects', `nest${major}`], { env });
}

await runTool(async ({ defer }) => {
  const { names, reuse, help, jestArguments } = readArguments(process.argv.slice(2));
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
    const specs = launchSpecs(STACKS[name], programs[index], jestArguments);
    defer(specs.stop);
    results.push({ title, outcome: (await specs.exited) === 0 ? 'passed' : 'FAILED' });
  }
  for (const { title, outcome } of results) console.log(`${title}: ${outcome}`);
  return results.some(({ outcome }) => outcome === 'FAILED') ? 1 : 0;
});
