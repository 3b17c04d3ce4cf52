import { expect, test } from '@jest/globals';
import { wrapMethod } from '../src/index.js';

test('a wrapped method keeps what other decorators put on it', () => {
  const key = Symbol('key');
  const original = Object.assign(function save(_a, _b) {}, { retries: 3, [key]: 'kept' });
  Object.defineProperty(original, 'hidden', { get: () => 'computed' });
  Reflect.defineMetadata('route', '/save', original);

  const { value } = wrapMethod({ value: original }, () => () => 'wrapper');

  expect([value(), value.name, value.length]).toEqual(['wrapper', 'save', 2]);
  expect([value.retries, value[key], value.hidden]).toEqual([3, 'kept', 'computed']);
  expect(Reflect.getMetadata('route', value)).toBe('/save');
});
