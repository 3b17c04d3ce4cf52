import { execFileSync } from 'node:child_process';
import os from 'node:os';

const distinct = (values) => [...new Set(values)];

/** The command, hardware and versions behind one run. */
export function factsOf({ scenario, platform, program, project, generator, database }) {
  const flags = process.argv.slice(2).join(' ');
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
  return [`Measured by ${all(({ command }) => command)}, on ${all(({ hardware }) => hardware)}.`, `${versions.join(', ')}.`];
}
