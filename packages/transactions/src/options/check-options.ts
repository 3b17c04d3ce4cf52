import { inspect } from 'node:util';
import { InvalidTransactionOptionsError } from '../transaction.errors.js';
import { ISOLATION_LEVELS, Propagation, type TransactionOptions } from './transaction-options.interface.js';

/** What an option must be. */
export interface Rule {
  readonly expected: string;
  readonly accepts: (value: unknown) => boolean;
  readonly required?: boolean;
  readonly members?: Rules;
}

export type Rules = Readonly<Record<string, Rule>>;

// Node fires a longer timer at once.
const LONGEST_TIMER = 2 ** 31 - 1;

function oneOf(values: readonly string[]): Rule {
  return {
    expected: `one of ${values.map((value) => `'${value}'`).join(', ')}`,
    accepts: (value) => values.includes(value as string),
  };
}

function milliseconds(least: number): Rule {
  return {
    expected: `a number of milliseconds from ${least} to ${LONGEST_TIMER}`,
    accepts: (value) => typeof value === 'number' && value >= least && value <= LONGEST_TIMER,
  };
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const COUNT: Rule = {
  expected: 'a whole number, 1 or more',
  accepts: (value) => Number.isInteger(value) && (value as number) >= 1,
};
export const BOOLEAN: Rule = { expected: 'true or false', accepts: (value) => typeof value === 'boolean' };
export const FUNCTION: Rule = { expected: 'a function', accepts: (value) => typeof value === 'function' };
export const LIST: Rule = { expected: 'an array', accepts: Array.isArray };
export const OBJECT: Rule = { expected: 'an object', accepts: isObject };
export const NAME: Rule = {
  expected: 'the name of a data source',
  accepts: (value) => typeof value === 'string' && value !== '',
};

const DEFAULTS: Rules = {
  isolation: oneOf(ISOLATION_LEVELS),
  timeout: milliseconds(1),
  retry: {
    expected: 'an object such as { attempts: 3 }',
    accepts: isObject,
    members: { attempts: { ...COUNT, required: true }, delay: milliseconds(0), maxDelay: milliseconds(0) },
  },
  begin: oneOf(['first-write', 'first-statement']),
  readsFrom: oneOf(['primary', 'replica']),
  commitOn: {
    expected: 'an array of error classes',
    accepts: (value) => Array.isArray(value) && value.every((type) => typeof type === 'function' && type.prototype),
  },
  onStatementError: oneOf(['abort', 'continue']),
  hookTimeout: milliseconds(0),
};

const TRANSACTION_RULES: Rules = {
  propagation: oneOf(Object.values(Propagation)),
  ...DEFAULTS,
  readOnly: BOOLEAN,
  name: { ...NAME, expected: 'a string that is not empty' },
  dataSource: NAME,
};

export const SETTINGS_RULES: Rules = {
  ...DEFAULTS,
  outside: oneOf(['read', 'allow', 'error']),
  late: oneOf(['refuse', 'allow']),
  idleWarning: {
    expected: `false or ${milliseconds(1).expected}`,
    accepts: (value) => value === false || milliseconds(1).accepts(value),
  },
  always: BOOLEAN,
  acquireTimeout: milliseconds(1),
  maxHooks: COUNT,
  jobs: oneOf(['at-once', 'after-commit']),
  prepare: BOOLEAN,
  tenant: FUNCTION,
  localSettings: FUNCTION,
};

export const LOCK_RULES: Rules = { timeout: milliseconds(0), dataSource: NAME };

export const ASYNC_RULES: Rules = {
  dataSource: NAME,
  imports: LIST,
  inject: LIST,
  useFactory: { ...FUNCTION, required: true },
};

/** Throws unless `options` has only known keys with acceptable values. */
export function checkOptions(where: string, options: unknown, rules: Rules, prefix = ''): void {
  const refuse = (problem: string): never => {
    throw new InvalidTransactionOptionsError(where, problem);
  };
  if (!isObject(options)) return refuse(`they must be an object, but are ${inspect(options)}`);
  for (const key of Object.keys(options)) {
    if (!Object.hasOwn(rules, key)) refuse(`${prefix}${key} is unknown here. Use ${Object.keys(rules).join(', ')}`);
  }
  for (const key in rules) {
    const rule = rules[key];
    const value = options[key];
    if (value === undefined && !rule.required) continue;
    if (!rule.accepts(value))
      refuse(`${prefix}${key} must be ${rule.expected}, but is ${inspect(value, { depth: 0 })}`);
    if (rule.members) checkOptions(where, value, rule.members, `${key}.`);
  }
}

/** Checks the options of one block, and refuses those that its propagation would ignore. */
export function checkTransactionOptions(where: string, options: unknown): asserts options is TransactionOptions {
  checkOptions(where, options, TRANSACTION_RULES);
  const given = options as TransactionOptions;
  if (given.propagation !== 'NOT_SUPPORTED' && given.propagation !== 'NEVER') return;
  const idle = Object.keys(DEFAULTS).find((key) => Reflect.get(given, key) !== undefined);
  if (idle === undefined) return;
  throw new InvalidTransactionOptionsError(where, `${idle} needs a transaction, and ${given.propagation} has none`);
}
