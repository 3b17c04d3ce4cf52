import type { Type } from '@nestjs/common';
import { InvalidUsageError } from '../../../common/src/index.js';
import { bindToApplication, checkApplication, type ProviderView } from '../../../core/src/extension.js';
import { checkOptions, TRANSACTION_RULES } from '../options/check-options.js';
import { DEFAULT_DATA_SOURCE, type TransactionOptions } from '../options/transaction-options.interface.js';
import { type Declaration, declarationsOf, declare, findDeclaration } from './declaration.js';
import { demarcate } from './demarcate.js';
import { EngineRegistry, unknownDataSource } from './engine.registry.js';

/**
 * On a handler or a controller, configures the transaction of the execution. On any other method or class, runs each
 * call in a transaction.
 */
export function Transactional(options: TransactionOptions = {}): ClassDecorator & MethodDecorator {
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const owner = typeof target === 'function' ? target.name : target.constructor.name;
    const name = key === undefined ? owner : `${owner}.${String(key)}`;
    checkOptions(`@Transactional() on ${name}`, options, TRANSACTION_RULES);
    const declaration = { dataSource: options.dataSource ?? DEFAULT_DATA_SOURCE, options: { ...options } };
    if (key === undefined) {
      declare(target, declaration);
      return coverMethods(target as Type);
    }
    const problem = problemWith(target, descriptor, declaration);
    if (problem) throw new InvalidUsageError(`@Transactional() cannot go on ${name}: ${problem}`);
    bindToApplication(target);
    demarcate(descriptor as PropertyDescriptor, name, declaration, false);
  };
}

function problemWith(
  target: object,
  descriptor: PropertyDescriptor | undefined,
  { dataSource }: Declaration,
): string | undefined {
  if (typeof target === 'function') return 'a static method has no application.\nMake it an instance method.';
  if (typeof descriptor?.value !== 'function') return 'it is not a method.\nMake it one, or use Transactions.run().';
  if (isGenerator(descriptor.value))
    return 'a generator runs after it has returned.\nDecorate the method that reads it.';
  if (findDeclaration(descriptor.value, dataSource)) return 'it has one for this data source.\nMerge their options.';
  return undefined;
}

function isGenerator(method: object): boolean {
  return method.constructor.name.endsWith('GeneratorFunction');
}

/** The methods of a class, inherited ones included. */
function methodsOf(type: Type): Map<string, PropertyDescriptor> {
  const members = new Map<string, PropertyDescriptor>();
  for (let level = type.prototype; level && Object.getPrototypeOf(level); level = Object.getPrototypeOf(level)) {
    for (const [key, member] of Object.entries(Object.getOwnPropertyDescriptors(level))) {
      if (!members.has(key)) members.set(key, member);
    }
  }
  return new Map([...members].filter(([key, { value }]) => key !== 'constructor' && typeof value === 'function'));
}

/** Applies the declarations of a class to each method that has none for that data source. */
function coverMethods(type: Type): void {
  for (const declaration of declarationsOf(type)) {
    bindToApplication(type.prototype);
    for (const [key, descriptor] of methodsOf(type)) {
      if (isGenerator(descriptor.value) || findDeclaration(descriptor.value, declaration.dataSource)) continue;
      demarcate(descriptor, `${type.name}.${key}`, { ...declaration }, true);
      Object.defineProperty(type.prototype, key, descriptor);
    }
  }
}

checkApplication('transactional', (providers: readonly ProviderView[]) => {
  const registry = providers.find(({ token }) => token === EngineRegistry)?.instance as EngineRegistry | undefined;
  for (const { type } of providers) {
    if (!type?.prototype) continue;
    // A subclass inherits the declaration, and its own methods did not exist when that was applied.
    coverMethods(type);
    for (const [key, { value }] of methodsOf(type)) {
      for (const { dataSource, options } of declarationsOf(value)) {
        const user = `@Transactional() on ${type.name}.${key}`;
        if (!registry) throw unknownDataSource(user, dataSource, []);
        const engine = registry.get(dataSource, user);
        engine.checkIsolation(engine.options.driver, options);
      }
    }
  }
});
