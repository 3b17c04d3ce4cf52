import { readFileSync } from 'node:fs';
import path from 'node:path';
import { root } from '../support/root.js';

const manifestOf = (folder) => JSON.parse(readFileSync(path.join(root, folder, 'package.json'), 'utf8'));

const { peerDependencies, devDependencies } = manifestOf('.');
const nest11 = manifestOf('tools/installs/nest11').dependencies;
// What else the specs import does not depend on Nest, and is found in the root's node_modules.
const nest12 = Object.fromEntries(
  Object.entries(devDependencies).filter(([name]) => name in nest11 || /^@(nestjs|nats-io)\//.test(name)),
);

/** Published together with `@nestjs/core`, under its version. */
const NEST_ITSELF = /^@nestjs\/(common|core|microservices|platform-.+|testing|websockets)$/;

/** The first release of each optional package for a major of Nest, and the peers that those releases ask for. */
const FIRST_RELEASES = {
  11: {
    '@apollo/server': '^4.11.3',
    '@as-integrations/express5': undefined,
    '@nestjs/apollo': '13.0.1',
    '@nestjs/bullmq': '11.0.0',
    '@nestjs/cqrs': '11.0.0',
    '@nestjs/event-emitter': '3.0.0',
    '@nestjs/graphql': '13.0.1',
    '@nestjs/mercurius': '13.0.3',
    '@nestjs/schedule': '5.0.0',
    'class-validator': '^0.14.1',
  },
  12: {
    '@nestjs/apollo': '14.0.0',
    '@nestjs/bullmq': '12.0.0',
    '@nestjs/cqrs': '12.0.0',
    '@nestjs/event-emitter': '12.0.0',
    '@nestjs/graphql': '14.0.0',
    '@nestjs/mercurius': '14.0.0',
    '@nestjs/schedule': '12.0.0',
  },
};

/** The lowest version that a peer range allows. Of two alternatives, the first goes with Nest 11. */
function floorOf(range, major) {
  const floors = range.split('||').map((alternative) => alternative.trim().replace(/^\^/, ''));
  return major === 11 ? floors.at(0) : floors.at(-1);
}

/** The floors come from `peerDependencies`, so that a range cannot claim a release that is not run. */
function oldest(major, dependencies) {
  const floors = Object.keys(dependencies)
    .map((name) => [name, peerDependencies[NEST_ITSELF.test(name) ? '@nestjs/core' : name]])
    .filter(([, range]) => range !== undefined)
    .map(([name, range]) => [name, floorOf(range, major)]);
  return { ...dependencies, ...Object.fromEntries(floors), ...FIRST_RELEASES[major] };
}

/** What each stack installs, and the major of Nest whose jest project runs on it. */
export const STACKS = {
  'nest11-oldest': { major: 11, dependencies: oldest(11, nest11) },
  'nest11-newest': { major: 11, dependencies: nest11 },
  'nest12-oldest': { major: 12, dependencies: oldest(12, nest12) },
  'nest12-newest': { major: 12, dependencies: nest12 },
};
