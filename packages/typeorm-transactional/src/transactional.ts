import { InvalidUsageError, type Method, shared, wrapMethod } from '../../common/src/index.js';
import {
  checkTransactionOptions,
  DEFAULT_DATA_SOURCE,
  DEFAULT_POLICY,
  type Engine,
} from '../../transactions/src/extension.js';
import type { TransactionOptions } from '../../transactions/src/index.js';
import { ambient, settings } from './context.js';
import { sourceNamed } from './data-sources.js';
import { type IsolationLevel, Propagation } from './enums.js';
import { HookList } from './hook-list.js';
import type { JoinedSource } from './joined-source.js';
import { TransactionalError } from './transactional.error.js';

/** The options of a block. */
export interface WrapInTransactionOptions {
  /** The name that its data source was added under. */
  connectionName?: string;
  propagation?: Propagation;
  /** Ignored where it joins a transaction that another of these blocks has begun. */
  isolationLevel?: IsolationLevel;
  /** What errors and logs call it. */
  name?: string | symbol;
}

const JOINING: readonly unknown[] = [Propagation.REQUIRED, Propagation.MANDATORY, Propagation.SUPPORTS];

/** The transactions that these blocks have begun, as opposed to those of requests. */
const begunHere = shared('typeorm-transactional.transactions', () => new WeakSet<object>());

/** Runs each call of a method in a transaction. The object need not come from Nest. */
export function Transactional(options?: WrapInTransactionOptions): MethodDecorator {
  return (target, key, descriptor) => {
    const owner = typeof target === 'function' ? target.name : target.constructor.name;
    const name = key === undefined ? owner : `${owner}.${String(key)}`;
    if (typeof descriptor?.value !== 'function') {
      throw new InvalidUsageError(
        `@Transactional() cannot go on ${name}: it is not a method.\nMake it one, or use wrapInTransaction().`,
      );
    }
    wrapMethod(descriptor, (original) => demarcate(original, name, options));
  };
}

/** A function that calls `fn` in a transaction, with the same `this` and arguments. It always gives a promise. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- `unknown` parameters would refuse every typed function
export function wrapInTransaction<Fn extends (this: any, ...args: any[]) => ReturnType<Fn>>(
  fn: Fn,
  options?: WrapInTransactionOptions,
): Fn {
  checkFunction('wrapInTransaction()', fn);
  return wrapMethod({ value: fn }, (original) => demarcate(original, fn.name || 'wrapInTransaction()', options)).value;
}

/** Calls `fn` in a transaction. It always gives a promise. */
export function runInTransaction<Fn extends (this: unknown) => ReturnType<Fn>>(
  fn: Fn,
  options?: WrapInTransactionOptions,
): ReturnType<Fn> {
  checkFunction('runInTransaction()', fn);
  return demarcate(fn, fn.name || 'runInTransaction()', options)() as ReturnType<Fn>;
}

function checkFunction(caller: string, fn: unknown): void {
  if (typeof fn === 'function') return;
  throw new InvalidUsageError(`${caller} needs a function. Pass () => work(), not the result of calling it.`);
}

function demarcate(original: Method, fallbackName: string, given: WrapInTransactionOptions | undefined): Method {
  const name = String(given?.name ?? fallbackName);
  const connectionName = given?.connectionName ?? DEFAULT_DATA_SOURCE;
  const options = {
    propagation: given?.propagation ?? Propagation.REQUIRED,
    isolation: given?.isolationLevel ?? undefined,
  };
  checkTransactionOptions(name, options);
  return function (this: unknown, ...args: unknown[]) {
    return runBlock(sourceNamed(connectionName, name), options, name, () => original.apply(this, args));
  };
}

function runBlock(
  source: JoinedSource,
  options: TransactionOptions,
  name: string,
  call: () => unknown,
): Promise<unknown> {
  const { engine } = source;
  const { propagation } = options;
  const { scope } = engine.context;
  const running = scope?.hasEnded ? undefined : scope?.transaction;
  const refusal = refusalOf(options, name, running?.name);
  if (refusal) return Promise.reject(refusal);
  const work = (): unknown => enter(source, engine, running, name, call);
  const begins = !running || propagation === 'REQUIRES_NEW';
  if (begins)
    return engine.run({ ...options, begin: 'first-statement', onStatementError: source.onStatementError }, name, work);
  // This code was written for a transaction, at the server's level.
  if (propagation === 'REQUIRED' || propagation === 'NESTED') running.isolation.policy = DEFAULT_POLICY;
  // It had a transaction of its own before its handler got one, so its caller may catch its failure and go on.
  if (propagation === 'REQUIRED' && engine.policy.nestsLegacyBlocks && ambient.get()?.source !== source) {
    return engine.run({ ...options, propagation: 'NESTED', commitOn: [] }, name, work);
  }
  const own = begunHere.has(running) ? { propagation } : options;
  return JOINING.includes(propagation) ? join(engine, own, name, work) : engine.run(own, name, work);
}

/** Applications catch the errors of joined blocks and go on, which is safe unless the block has written. */
async function join(engine: Engine, options: TransactionOptions, name: string, work: () => unknown): Promise<unknown> {
  let harmless: { error: unknown } | undefined;
  const result = await engine.run(options, name, async () => {
    const { block } = engine.context;
    try {
      return await work();
    } catch (error) {
      if (block?.writes !== 0 || block.sequel) throw error;
      return void (harmless = { error });
    }
  });
  if (harmless) throw harmless.error;
  return result;
}

function refusalOf({ propagation }: TransactionOptions, name: string, running: string | undefined): Error | undefined {
  if (propagation === 'MANDATORY' && running === undefined) {
    return new TransactionalError(
      `No existing transaction found for transaction marked with propagation 'MANDATORY'.\n` +
        `Call ${name} inside @Transactional() or runInTransaction().`,
    );
  }
  if (propagation !== 'NEVER' || running === undefined) return undefined;
  return new TransactionalError(
    `Found an existing transaction, transaction marked with propagation 'NEVER'.\n` +
      `Call ${name} outside the transaction of ${running}, or give it Propagation.NOT_SUPPORTED.`,
  );
}

function enter(
  source: JoinedSource,
  engine: Engine,
  outer: object | undefined,
  name: string,
  call: () => unknown,
): unknown {
  const values = ambient.get()?.values;
  const transaction = engine.context.scope?.transaction;
  if (transaction) {
    if (transaction !== outer && engine.context.scope === transaction.root && !engine.context.block) {
      begunHere.add(transaction);
      // Applications count on transactions that begin at the call, and so take their connections in that order.
      void transaction.root.openAhead(name);
    }
    return ambient.run({ source, values }, call);
  }
  const hooks = new HookList(name, settings.maxHookHandlers);
  return ambient.run({ source, hooks, values }, async () => {
    try {
      const result = await call();
      hooks.end();
      return result;
    } catch (error) {
      hooks.end({ error });
      throw error;
    }
  });
}
