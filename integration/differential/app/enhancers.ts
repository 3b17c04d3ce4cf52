import {
  Catch,
  HttpException,
  NotFoundException,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE } from '@nestjs/core';
import * as behaviours from './behaviours.js';
import { injectable, scopeOptions, tokenOf } from './classes.js';
import { callIn } from './world.js';

const handlerIn = (context) => `${context.getType()} ${context.getClass().name}.${context.getHandler().name}`;

const KINDS = {
  guard: {
    method: 'canActivate',
    use: UseGuards,
    token: APP_GUARD,
    global: 'useGlobalGuards',
    read: (context) => [callIn(context), handlerIn(context)],
  },
  interceptor: {
    method: 'intercept',
    use: UseInterceptors,
    token: APP_INTERCEPTOR,
    global: 'useGlobalInterceptors',
    read: (context) => [callIn(context), handlerIn(context)],
  },
  pipe: {
    method: 'transform',
    use: UsePipes,
    token: APP_PIPE,
    global: 'useGlobalPipes',
    read: (value, { type, data, metatype }) => [value?.[0], `${type} ${data} ${metatype?.name} ${value}`],
  },
  filter: {
    method: 'catch',
    use: UseFilters,
    token: APP_FILTER,
    global: 'useGlobalFilters',
    read: (error, host) => [callIn(host), `${host.getType()} ${error?.message}`],
  },
};

const CAUGHT = { 'answers NotFoundException': [NotFoundException], 'answers HttpException': [HttpException] };

function enhancerClass(world, options, name) {
  const { kind, does } = options;
  const { method, read } = KINDS[kind];
  const Class = injectable(world, name, options, {
    [method](...args) {
      const [call, given] = read(...args);
      world.note(call, name, this, { given });
      const note = (what) => world.note(call, `${name} ${what}`, { built: true }, { instance: undefined });
      return behaviours[kind][does]({ world, call, self: this, note }, ...args);
    },
  });
  if (kind === 'filter') Catch(...(CAUGHT[does] ?? []))(Class);
  return options.form === 'subclass' ? { [name]: class extends Class {} }[name] : Class;
}

function globalProviders(world, { kind, form, scope, injects }, Class) {
  const provider = { provide: KINDS[kind].token, ...scopeOptions(world, scope) };
  if (form === 'instance') return [{ ...provider, useValue: new Class() }];
  if (form === 'alias') return [Class, { ...provider, useExisting: Class }];
  if (!form?.endsWith('factory')) return [{ ...provider, useClass: Class }];
  const create = (dependency) => Object.assign(new Class(), { dependency });
  const useFactory = form === 'factory' ? create : async (dependency) => create(dependency);
  return [{ ...provider, inject: injects ? [tokenOf(world, injects)] : [], useFactory }];
}

/** The enhancers of a case, in the shape that each way of registering them takes. */
export function enhancersOf(world) {
  const all = (world.scenario.enhancers ?? []).map((options, index) => {
    const Class = enhancerClass(world, options, `${options.kind}${index}`);
    return { options, Class, kind: KINDS[options.kind], value: options.form === 'instance' ? new Class() : Class };
  });
  const at = (place) => all.filter(({ options }) => (options.at ?? 'method').split(' and ').includes(place));
  const providersAt = (place) => at(place).flatMap(({ options, Class }) => globalProviders(world, options, Class));
  return {
    decorators: (place) => at(place).map(({ kind, value }) => kind.use(value)),
    parameterPipes: at('parameter').map(({ value }) => value),
    providers: providersAt('module'),
    imported: { module: class EnhancersModule {}, providers: providersAt('imported module') },
    register: (app, time) => at(time).forEach(({ kind, value }) => app[kind.global](value)),
  };
}
