import { validateHeaderName } from 'node:http';
import { inspect } from 'node:util';
import { ContextOptionsError } from '../context.errors.js';
import { isKey } from '../store/context-values.js';
import type { RequestContextOptions, RequestContextStep } from './request-context-options.interface.js';

type Rule = readonly [expected: string, holds: (value: unknown) => boolean];

const FUNCTION: Rule = ['a function', (value) => typeof value === 'function'];
const BOOLEAN: Rule = ['true or false', (value) => typeof value === 'boolean'];

const RULES: Record<keyof RequestContextOptions, Rule> = {
  idHeaders: ['an array of header names', (value) => isArrayOf(value, isHeaderName)],
  generateId: FUNCTION,
  responseHeader: ['a header name or false', (value) => value === false || isHeaderName(value)],
  headers: [
    "an object that maps header names to keys, such as { 'x-user-id': 'userId' }",
    (value) => isRecord(value) && Object.entries(value).every(([name, key]) => isHeaderName(name) && isKey(key)),
  ],
  keepRequest: BOOLEAN,
  keepResponse: BOOLEAN,
  setup: FUNCTION,
  teardown: FUNCTION,
  steps: ['an array of { name, dependsOn?: string[], wrap(next) }', (value) => isArrayOf(value, isStep)],
};

export function checkOptions(options: unknown): void {
  if (!isRecord(options)) {
    throw new ContextOptionsError(`its options are ${inspect(options)}`, 'Give an object, which may be empty.');
  }
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(RULES, name)) {
      throw new ContextOptionsError(`there is no option "${name}"`, `Use one of: ${Object.keys(RULES).join(', ')}.`);
    }
    const [expected, holds] = RULES[name as keyof RequestContextOptions];
    if (value !== undefined && !holds(value)) {
      throw new ContextOptionsError(`${name} is ${inspect(value)}`, `Make it ${expected}.`);
    }
  }
}

function isRecord(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function isArrayOf(value: unknown, holds: (item: unknown) => boolean): boolean {
  return Array.isArray(value) && value.every(holds);
}

function isHeaderName(name: unknown): boolean {
  try {
    validateHeaderName(name as string);
    return true;
  } catch {
    return false;
  }
}

function isStep(step: unknown): boolean {
  if (!isRecord(step)) return false;
  const { name, dependsOn = [], wrap } = step as Partial<RequestContextStep>;
  const isName = (value: unknown): boolean => typeof value === 'string' && value !== '';
  return isName(name) && isArrayOf(dependsOn, isName) && typeof wrap === 'function';
}
