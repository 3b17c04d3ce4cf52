import { expect, it } from '@jest/globals';
import {
  Controller,
  Get,
  Inject,
  NotFoundException,
  Param,
  ParseIntPipe,
  Scope,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { Module } from '@nestjs/core/injector/module.js'; // eslint-disable-line no-restricted-imports -- to see that the import patches
import { map } from 'rxjs';
import { platforms, serve } from '../support/app.js';
import { service } from '../support/providers.js';

async function observe(platform) {
  const log = [];
  const noted = (name, tokens, scope) => {
    const type = service(name, tokens, { scope, built: () => log.push(`build ${name}`) });
    for (const hook of ['onModuleInit', 'onModuleDestroy']) type.prototype[hook] = () => log.push(`${hook} ${name}`);
    return type;
  };
  const Transient = noted('Transient', [], Scope.TRANSIENT);
  const Singleton = noted('Singleton', [Transient]);
  const Own = noted('Own', [REQUEST, Singleton, Transient], Scope.REQUEST);
  const Guard = noted('Guard', [Own]);
  Guard.prototype.canActivate = (context) =>
    log.push('guard') > 0 && !context.switchToHttp().getRequest().headers.refuse;

  @Controller()
  @UseGuards(Guard)
  @UseInterceptors({ intercept: (_, next) => next.handle().pipe(map((data) => ({ data }))) })
  class Items {
    constructor(@Inject(Own) readonly own) {
      log.push('build Items');
    }
    @Get(':id')
    get(@Param('id', ParseIntPipe) id) {
      if (id === 0) throw new NotFoundException();
      return id;
    }
  }
  const { app, call, logs } = await serve(
    { providers: [Transient, Singleton, Own], controllers: [Items] },
    { platform },
  );
  for (const [path, headers] of [['/1'], ['/0'], ['/x'], ['/1', { refuse: 'yes' }], ['/no/route']]) {
    const { status, body } = await call(path, { headers });
    log.push([status, body]);
  }
  await app.close();
  return { log, logs };
}

it('leaves an app with no execution provider behaving as it did before the import', async () => {
  const observeAll = async () => [await observe(platforms[0]), await observe(platforms[1])];
  const unpatched = Module.prototype.addCustomProvider;
  const before = await observeAll();
  await import('nest-execution');

  expect(Module.prototype.addCustomProvider).not.toBe(unpatched);
  expect(before[0].log).toContainEqual([200, { data: 1 }]);
  expect(await observeAll()).toEqual(before);
});
