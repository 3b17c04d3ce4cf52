import { readFileSync } from 'node:fs';
import path from 'node:path';
import { root } from '../support/root.js';
import '../typescript/register.js';

const { LIBRARY, LIBRARY_STACKS } = await import('./libraries.js');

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
  const floors = range.split('||').map((alternative) => /[\d.]+/.exec(alternative)?.[0] ?? '*');
  return major === 11 ? floors.at(0) : floors.at(-1);
}

/** The floors come from `peerDependencies`, so that a range cannot claim a release that is not run. */
function oldest(major, dependencies) {
  const floors = Object.keys({ ...dependencies, ...peerDependencies })
    .map((name) => [name, peerDependencies[NEST_ITSELF.test(name) ? '@nestjs/core' : name]])
    .filter(([, range]) => range !== undefined && range !== '*')
    .filter(([name]) => !LIBRARY.test(name))
    .map(([name, range]) => [name, floorOf(range, major)]);
  return { ...dependencies, ...Object.fromEntries(floors), ...FIRST_RELEASES[major] };
}

/** Not every package of Nest has every release, so each is taken at its last one up to `release` (12.1 or 11.2.7). */
function upTo(release, major, dependencies) {
  const own = Object.keys(dependencies).filter((name) => NEST_ITSELF.test(name));
  // On these, the newest @nestjs/graphql refuses to start with a scoped enhancer, with or without this package.
  const graphql = ['12.0', '12.1'].includes(release) ? ['@nestjs/apollo', '@nestjs/graphql', '@nestjs/mercurius'] : [];
  return {
    ...dependencies,
    ...Object.fromEntries(own.map((name) => [name, `${major}.0.0 - ${release}`])),
    ...Object.fromEntries(graphql.map((name) => [name, FIRST_RELEASES[major][name]])),
  };
}

/** Each minor from the range's floor up to, and without, the one that the repository is developed on. */
function earlierMinors(major, dependencies) {
  const minorOf = (range) => Number(range.split('.')[1]);
  const first = minorOf(floorOf(peerDependencies['@nestjs/core'], major));
  return Array.from({ length: minorOf(dependencies['@nestjs/core']) - first }, (_, step) => `${major}.${first + step}`);
}

/** Releases inside a minor that build transient providers otherwise than its last one does. */
const ODD_RELEASES = { 11: ['11.1.28', '11.2.7'], 12: [] };

/** The majors of Node that the newest stacks also run on. The other stacks run on the Node that runs this tool. */
const NODES = [22, 24];

function stacksOf(major, dependencies) {
  const stack = (label, dependencies) => ({ name: `nest${label}`, install: `nest${label}`, major, dependencies });
  const newest = stack(`${major}-newest`, dependencies);
  const between = [...earlierMinors(major, dependencies), ...ODD_RELEASES[major]];
  return [
    stack(`${major}-oldest`, oldest(major, dependencies)),
    ...between.map((release) => stack(release, upTo(release, major, dependencies))),
    newest,
    ...NODES.map((node) => ({ ...newest, name: `nest${major}-node${node}`, node })),
  ];
}

/** A team may upgrade TypeORM before Nest. */
const NEST11_TYPEORM1 = {
  name: 'nest11-typeorm1',
  install: 'nest11-typeorm1',
  major: 11,
  dependencies: { ...nest11, typeorm: devDependencies.typeorm },
  specs: ['integration/(typeorm|transactions|testing|libraries/differential)/'],
};

/**
 * What each stack installs and where, the major of Nest whose jest project runs on it, and its major of Node. With
 * `specs`, only those run on it.
 */
export const STACKS = Object.fromEntries(
  [...stacksOf(11, nest11), NEST11_TYPEORM1, ...stacksOf(12, nest12), ...LIBRARY_STACKS].map((stack) => [
    stack.name,
    stack,
  ]),
);
