// Loads the ESM and the CommonJS build into one process, serves from a mix of the two, and prints what it saw.
import { createRequire } from 'node:module';
import { Controller, Get, Inject, Module } from '@nestjs/common';
import * as nest from '@nestjs/core';

const require = createRequire(import.meta.url);
const entries = process.argv.slice(2);

/** Every method of every class that Nest's core has loaded, whether or not it is public. */
async function nestMethods() {
  const files = ['injector/module', 'injector/injector', 'injector/instance-wrapper', 'router/router-explorer'];
  const modules = [nest, ...(await Promise.all(files.map((file) => import(`@nestjs/core/${file}.js`))))];
  const prototypes = modules.flatMap((module) => Object.values(module).map((value) => value?.prototype ?? {}));
  return prototypes.flatMap((prototype) =>
    Object.values(Object.getOwnPropertyDescriptors(prototype)).map((d) => d.value),
  );
}
const changed = (before, after) => before.filter((method, index) => method !== after[index]).length;

const stock = await nestMethods();
const esm = await import('nest-execution');
const afterFirst = await nestMethods();
const cjs = require('nest-execution');
const afterSecond = await nestMethods();

const disagreements = [];
for (const entry of entries) {
  const [imported, required] = [await import(entry), require(entry)];
  for (const name of new Set([...Object.keys(imported), ...Object.keys(required)])) {
    const [a, b] = [imported[name], required[name]];
    const isError = a?.prototype instanceof Error;
    const agree = isError
      ? Object.create(a.prototype) instanceof b && Object.create(b.prototype) instanceof a
      : typeof a === typeof b && (typeof a !== 'symbol' || a === b);
    if (!agree) disagreements.push(`${entry}: ${name}`);
  }
}

let runs = 0;
class NameController {
  constructor(name) {
    this.name = name;
  }

  show() {
    return this.name.text;
  }
}
cjs.InjectLive('NAME')(NameController, undefined, 0);
Get()(NameController.prototype, 'show', Object.getOwnPropertyDescriptor(NameController.prototype, 'show'));
Controller()(NameController);

class RunnerUser {
  constructor(...runners) {
    this.runners = runners;
  }
}
[esm, cjs].forEach((build, index) => Inject(build.ExecutionRunner)(RunnerUser, undefined, index));

class MixedModule {}
const name = esm.executionProvider({
  provide: 'NAME',
  inject: [cjs.EXECUTION_CONTEXT],
  useExecution: (next, context) => next({ text: `${context.getHandler().name} ${++runs}` }),
});
Module({ controllers: [NameController], providers: [name, RunnerUser] })(MixedModule);

const app = await nest.NestFactory.create(MixedModule, { logger: ['error'] });
await app.listen(0, '127.0.0.1');
const reply = await (await fetch(await app.getUrl())).text();
const runners = new Set(app.get(RunnerUser).runners).size;
await app.close();

console.log(
  JSON.stringify({
    areTwoBuilds: esm.executionProvider !== cjs.executionProvider,
    firstPatched: changed(stock, afterFirst) > 0,
    patchedBySecond: changed(afterFirst, afterSecond),
    disagreements,
    reply,
    runs,
    runners,
  }),
);
