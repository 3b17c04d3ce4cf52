import { Inject, Injectable, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';

const TOKENS = { unit: 'UNIT', service: 'SERVICE', holder: 'HOLDER', durable: 'DURABLE', request: REQUEST };

const SCOPES = {
  request: { scope: Scope.REQUEST },
  transient: { scope: Scope.TRANSIENT },
  durable: { scope: Scope.REQUEST, durable: true },
};

export const scopeOptions = (world, scope) => (world.isScoped && SCOPES[scope]) || {};

export function tokenOf(world, injects) {
  if (injects === 'live') return world.side.live.token;
  return injects === 'request' && !world.isScoped ? 'HOLDER' : TOKENS[injects];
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
  ];
  return { module: class DependenciesModule {}, global: true, providers, exports: providers.map((it) => it.provide) };
}
