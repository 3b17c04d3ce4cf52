import { type DynamicModule, type InjectionToken, Module } from '@nestjs/common';
import { inspect } from 'node:util';
import { ALWAYS_OPEN, type AsyncOptions, InvalidUsageError, Shared } from '../../../common/src/index.js';
import { SETTINGS } from '../nest/container/settings.js';

/** Options of `ExecutionModule.forRoot`. */
export interface ExecutionOptions {
  /** Providers that every handler opens, ahead of its own. */
  always?: readonly InjectionToken[];
  /** Runs ordinary request-scoped routes on plans too, which makes them faster. Off by default. */
  compileRequestScope?: boolean;
  /** Logs each provider's opening, closing and time, at the `debug` level. */
  debug?: boolean;
  /** How many milliseconds `app.close()` waits for running executions before it abandons them. 10,000 by default. */
  shutdownTimeout?: number;
}

const MAX_TIMER = 2 ** 31 - 1;

const RULES: Record<keyof ExecutionOptions, [expected: string, holds: (value: unknown) => boolean]> = {
  always: ['an array of injection tokens', (value) => Array.isArray(value) && !value.includes(undefined)],
  compileRequestScope: ['true or false', (value) => typeof value === 'boolean'],
  debug: ['true or false', (value) => typeof value === 'boolean'],
  shutdownTimeout: [
    `a number of milliseconds from 0 to ${MAX_TIMER}`,
    (value) => typeof value === 'number' && value >= 0 && value <= MAX_TIMER,
  ],
};

/** Sets options for the whole application. Execution providers work without it. */
@Shared('ExecutionModule')
@Module({})
export class ExecutionModule {
  static forRoot(options: ExecutionOptions = {}): DynamicModule {
    return ExecutionModule.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync({ imports, inject, useFactory }: AsyncOptions<ExecutionOptions>): DynamicModule {
    const provider = {
      provide: Symbol('ExecutionOptions'),
      inject,
      useFactory: async (...dependencies: unknown[]): Promise<object> => {
        const { always, ...settings } = checked(await useFactory(...dependencies));
        return { [ALWAYS_OPEN]: always, [SETTINGS]: settings };
      },
    };
    return { module: ExecutionModule, imports, providers: [provider] };
  }
}

function checked(options: ExecutionOptions): ExecutionOptions {
  if (typeof options !== 'object' || options === null) {
    throw new InvalidUsageError(`ExecutionModule takes an object of options, but got ${inspect(options)}.`);
  }
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    if (!Object.hasOwn(RULES, name)) {
      throw new InvalidUsageError(`ExecutionModule has no option \`${name}\`. Use ${Object.keys(RULES).join(', ')}.`);
    }
    const [expected, holds] = RULES[name as keyof ExecutionOptions];
    if (!holds(value)) {
      throw new InvalidUsageError(`ExecutionModule's \`${name}\` must be ${expected}, but is ${inspect(value)}.`);
    }
  }
  return Object.fromEntries(given);
}
