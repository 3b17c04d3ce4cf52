import type { Type } from '@nestjs/common';
import { InvalidUsageError } from '../../../common/src/index.js';
import { checkTransactionOptions } from '../options/check-options.js';
import { DEFAULT_DATA_SOURCE, type TransactionOptions } from '../options/transaction-options.interface.js';
import { type Declaration, declare, findDeclaration } from './declaration.js';
import { demarcate } from './demarcate.js';
import { coverMethods, isGenerator, markClass } from './transactional-class.js';

/**
 * On a handler or a controller, configures the transaction of the execution. On any other method or class, runs each
 * call in a transaction.
 */
export function Transactional(options: TransactionOptions = {}): ClassDecorator & MethodDecorator {
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const owner = typeof target === 'function' ? target.name : target.constructor.name;
    const name = key === undefined ? owner : `${owner}.${String(key)}`;
    checkTransactionOptions(`@Transactional() on ${name}`, options);
    const declaration = { dataSource: options.dataSource ?? DEFAULT_DATA_SOURCE, options: { ...options } };
    if (key === undefined) {
      declare(target, declaration);
      return coverMethods(target as Type);
    }
    const problem = problemWith(target, descriptor, declaration);
    if (problem) throw new InvalidUsageError(`@Transactional() cannot go on ${name}: ${problem}`);
    markClass(target);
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
