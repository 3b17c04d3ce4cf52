import { execFileSync } from 'node:child_process';
import os from 'node:os';

const SELECTION = /--(scenario|node|nest|platform)[ =]\S+ ?/g;

const distinct = (values) => [...new Set(values)];

/** The command, hardware and versions behind one run. */
export function factsOf({ scenario, platform, program, project, generator, database }) {
  // A scenario that is taken again is measured as in the whole run, so the flags that select it tell nothing.
  const given = process.argv.slice(2);
  const flags = given.includes('--write') ? given.join(' ').replace(SELECTION, '').trim() : given.join(' ');
  const memory = `${Math.round(os.totalmem() / 2 ** 30)} GiB`;
  const packages = ['@nestjs/core', platform, ...(scenario.packages ?? [])];
  return {
    command: `\`npm run bench${flags && ` -- ${flags}`}\` with ${generator.name}`,
    hardware: `${os.cpus()[0]?.model.trim()}, ${os.availableParallelism()} cores, ${memory}, ${os.type()} ${os.arch()}`,
    software: {
      Node: execFileSync(program, ['--version'], { encoding: 'utf8' }).trim().slice(1),
      ...(database && { PostgreSQL: database.version }),
      ...Object.fromEntries(packages.map((name) => [name, project.versionOf(name)])),
    },
  };
}

/** What some runs were measured with, as sentences. */
export function environment(runs) {
  const all = (read) => distinct(runs.map(({ facts }) => read(facts)).filter(Boolean)).join(' and ');
  const names = distinct(runs.flatMap(({ facts }) => Object.keys(facts.software)));
  const versions = names.map((name) => `${name} ${all(({ software }) => software[name])}`);
  const disturbed = distinct(runs.filter(({ facts }) => facts.wasBusy).map(({ key }) => `\`${key}\``));
  const warnings =
    disturbed.length > 0 ? [`**Not to be trusted, as the machine was busy:** ${disturbed.join(', ')}.`] : [];
  return [
    ...warnings,
    `Measured by ${all(({ command }) => command)}, on ${all(({ hardware }) => hardware)}.`,
    `${versions.join(', ')}.`,
  ];
}
