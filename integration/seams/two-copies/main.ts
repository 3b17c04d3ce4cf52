import { existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

// With --preserve-symlinks, a link inside the package's own folder is a second copy.
async function main() {
  const folders = createRequire(process.argv[1]).resolve.paths('@nestjs/core');
  const nested = join(dirname(process.argv[1]), 'node_modules/nest-execution/node_modules/@nestjs');
  mkdirSync(nested, { recursive: true });
  symlinkSync(folders.map((it) => join(it, '@nestjs/core')).find(existsSync), join(nested, 'core'));

  await import('nest-execution');
  const { Module } = await import('@nestjs/common');
  const { NestFactory } = await import('@nestjs/core');
  @Module({ providers: [{ provide: 'UNIT', useExecution: (next) => next({}) }] })
  class AppModule {}
  await NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
}

main().then(
  () => process.send({ started: true }, () => process.exit()),
  ({ code, message }) => process.send({ code, message }, () => process.exit(1)),
);
