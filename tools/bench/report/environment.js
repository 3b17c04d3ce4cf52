import os from 'node:os';

/** The command, hardware and versions behind the figures, as a section of Markdown. */
export function environment({ projects, generator, database }) {
  const flags = process.argv.slice(2).join(' ');
  const memory = `${Math.round(os.totalmem() / 2 ** 30)} GiB`;
  const facts = [
    `Command: \`npm run bench${flags && ` -- ${flags}`}\`, with load from ${generator.name}`,
    `Hardware: ${os.cpus()[0]?.model.trim()}, ${os.availableParallelism()} cores, ${memory}, ${os.type()} ${os.arch()}`,
    `Node ${process.versions.node}${database ? `; ${database.description}` : ''}`,
    ...[...projects].map(([nest, { versions }]) => `Nest ${nest}: ${versions.join(', ')}`),
  ];
  return `### Hardware and versions\n\n${facts.map((fact) => `- ${fact}`).join('\n')}`;
}
