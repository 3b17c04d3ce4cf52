import type { Type } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { applicationOf, bindToApplication, checkApplication, type ProviderView } from '../../../core/src/extension.js';
import { checkIsolation } from '../transaction/isolation.js';
import { declarationsOf, findDeclaration } from './declaration.js';
import { demarcate } from './demarcate.js';
import { EngineRegistry, unknownDataSource } from './engine.registry.js';

const MARKED = 'nest-execution:transactional-class';

/** Records that a class has transactional methods. */
export function markClass(prototype: object): void {
  bindToApplication(prototype);
  Reflect.defineMetadata(MARKED, true, prototype);
}

export function isGenerator(method: object): boolean {
  return method.constructor.name.endsWith('GeneratorFunction');
}

/** The methods of a class, inherited ones included. */
export function methodsOf(type: Type): Map<string, PropertyDescriptor> {
  const members = new Map<string, PropertyDescriptor>();
  for (let level = type.prototype; level && Object.getPrototypeOf(level); level = Object.getPrototypeOf(level)) {
    for (const [key, member] of Object.entries(Object.getOwnPropertyDescriptors(level))) {
      if (!members.has(key)) members.set(key, member);
    }
  }
  return new Map([...members].filter(([key, { value }]) => key !== 'constructor' && typeof value === 'function'));
}

/** Applies the declarations of a class to each method that has none for that data source. */
export function coverMethods(type: Type): void {
  for (const declaration of declarationsOf(type)) {
    markClass(type.prototype);
    for (const [key, descriptor] of methodsOf(type)) {
      if (isGenerator(descriptor.value) || findDeclaration(descriptor.value, declaration.dataSource)) continue;
      demarcate(descriptor, `${type.name}.${key}`, { ...declaration }, true);
      Object.defineProperty(type.prototype, key, descriptor);
    }
  }
}

function markedClassOf({ type, instance }: ProviderView): Type | undefined {
  const prototype = type?.prototype ?? (typeof instance === 'object' && instance && Object.getPrototypeOf(instance));
  return prototype && Reflect.hasMetadata(MARKED, prototype) ? prototype.constructor : undefined;
}

checkApplication('transactional', (providers: readonly ProviderView[]) => {
  const listed = providers.find(({ token }) => token === EngineRegistry)?.instance as EngineRegistry | undefined;
  // Nest's own providers are missing when only a lazy module is checked.
  const isWholeApplication = providers.some(({ token }) => token === Reflector);
  for (const provider of providers) {
    const type = markedClassOf(provider);
    if (!type) continue;
    // A subclass inherits the declaration, and its own methods did not exist when that was applied.
    coverMethods(type);
    const application = applicationOf(provider.instance);
    const registry = listed ?? application?.get<EngineRegistry>(EngineRegistry);
    if (registry || application || isWholeApplication) checkDeclarations(type, registry);
  }
});

function checkDeclarations(type: Type, registry: EngineRegistry | undefined): void {
  for (const [key, { value }] of methodsOf(type)) {
    for (const { dataSource, options } of declarationsOf(value)) {
      const user = `@Transactional() on ${type.name}.${key}`;
      if (!registry) throw unknownDataSource(user, dataSource, []);
      const engine = registry.get(dataSource, user);
      checkIsolation(dataSource, engine.options.driver, options.isolation);
    }
  }
}
