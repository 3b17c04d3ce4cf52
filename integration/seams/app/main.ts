import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

// Takes a method from one of a dependency's classes, as a later release might, and then starts an app.
async function main([feature, dependency, file, className, method]) {
  await import('reflect-metadata');
  if (file !== undefined) {
    // The entry comes first, since a package's files import each other in cycles.
    await import(dependency);
    // By path, because a package may not export the file.
    const folder = createRequire(process.argv[1])
      .resolve.paths(dependency)
      .map((it) => join(it, dependency))
      .find(existsSync);
    const { prototype } = (await import(join(folder, file)))[className];
    if (!Object.hasOwn(prototype, method)) throw new Error(`${className} has no ${method} to take.`);
    delete prototype[method];
  }
  const { start } = await import('./features.js');
  await start(feature);
}

main(process.argv.slice(2)).then(
  () => process.send({ started: true }, () => process.exit()),
  ({ code, message }) => process.send({ code, message }, () => process.exit(1)),
);
