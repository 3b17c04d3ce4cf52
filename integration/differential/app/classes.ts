import { ForbiddenException, Inject, Injectable, Scope } from '@nestjs/common';
import { INQUIRER, REQUEST } from '@nestjs/core';
import { callOf, fail } from './world.js';

const TOKENS = {
  unit: 'UNIT',
  service: 'SERVICE',
  holder: 'HOLDER',
  durable: 'DURABLE',
  transient: 'TRANSIENT',
  factory: 'FACTORY',
  refusal: 'REFUSAL',
  request: REQUEST,
  inquirer: INQUIRER,
};

const SCOPES = {
  request: { scope: Scope.REQUEST },
  transient: { scope: Scope.TRANSIENT },
  durable: { scope: Scope.REQUEST, durable: true },
};

export const scopeOptions = (world, scope) => (world.isScoped && SCOPES[scope]) || {};

export function tokenOf(world, injects) {
  if (injects === 'live') return world.side.live.token;
  return ['request', 'inquirer'].includes(injects) && !world.isScoped ? 'HOLDER' : TOKENS[injects];
}

/** A class with at most one dependency, which it takes in its constructor or else in a property. */
export function classOf(world, name, { injects, property }, methods = {}) {
  const Class = {
    [name]: class {
      constructor(dependency) {
        this.built = true;
        if (!property) this.dependency = dependency;
      }
    },
  }[name];
  Object.assign(Class.prototype, { injects }, methods);
  if (injects) {
    const inject = injects === 'live' ? world.side.live.decorator : Inject(tokenOf(world, injects));
    if (property) inject(Class.prototype, 'dependency');
    else inject(Class, undefined, 0);
  }
  return Class;
}

export function injectable(world, name, options, methods?) {
  const Class = classOf(world, name, options, methods);
  Injectable(scopeOptions(world, options.scope))(Class);
  return Class;
}

/** The providers that hosts and enhancers may inject, in a global module. */
export function dependencies(world) {
  const providers = [
    ...world.side.providers(world.isScoped, world),
    { provide: 'SERVICE', useClass: injectable(world, 'Service', { injects: 'unit' }) },
    { provide: 'HOLDER', useClass: injectable(world, 'Holder', { scope: 'request' }) },
    { provide: 'DURABLE', useClass: injectable(world, 'Durable', { scope: 'durable' }) },
    { provide: 'TRANSIENT', useClass: injectable(world, 'Transient', { scope: 'transient', injects: 'inquirer' }) },
    { provide: 'FACTORY', ...scopeOptions(world, 'request'), useFactory: async () => ({}) },
    {
      provide: 'REFUSAL',
      inject: [tokenOf(world, 'request')],
      useFactory: (request) => (callOf(request) === 'b' ? fail(new ForbiddenException('no such tenant')) : {}),
    },
  ];
  return { module: class DependenciesModule {}, global: true, providers, exports: providers.map((it) => it.provide) };
}
