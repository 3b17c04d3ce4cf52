import { from, isObservable, lastValueFrom, mergeAll, type Observable, toArray } from 'rxjs';
import { isThenable, type Method, UseExecution, wrapMethod } from '../../../common/src/index.js';
import { applicationOf, requestOf } from '../../../core/src/extension.js';
import type { EngineView } from '../propagation/engine-view.js';
import type { Engine } from '../propagation/engine.js';
import { currentContexts, enterContext } from '../propagation/context.js';
import { logFailure } from '../log.js';
import { TransactionsUnavailableError } from '../transaction.errors.js';
import { type Declaration, declare } from './declaration.js';
import { EngineRegistry, unknownDataSource } from './engine.registry.js';
import { getTransactionToken } from './tokens.js';

/**
 * Makes the method in `descriptor` transactional. With `keepSynchronous`, for the helpers that a class decorator sweeps
 * up, a call that finishes at once still returns its plain value.
 */
export function demarcate(
  descriptor: PropertyDescriptor,
  name: string,
  declaration: Declaration,
  keepSynchronous: boolean,
): void {
  wrapMethod(descriptor, (original): Method => {
    return function (this: object, ...args: unknown[]): unknown {
      let engine: EngineView;
      try {
        engine = engineOf(this, name, declaration.dataSource);
      } catch (error) {
        if (keepSynchronous && original.constructor.name !== 'AsyncFunction') throw error;
        return Promise.reject(error);
      }
      const call = (): unknown => original.apply(this, args);
      const { context } = engine;
      // The execution has applied these options. Only this call is the handler; any that it makes is a block again.
      if (context.declaration === declaration) return enterContext({ ...context, declaration: undefined }, call);
      return runMethod(engine, declaration, name, call, keepSynchronous);
    };
  });
  declare(descriptor.value, declaration);
  UseExecution(getTransactionToken(declaration.dataSource))({}, name, descriptor);
}

function engineOf(instance: object | undefined, name: string, dataSource: string): EngineView {
  const application = instance && applicationOf(instance);
  if (application) {
    const registry = application.get<EngineRegistry>(EngineRegistry);
    if (!registry) throw unknownDataSource(`@Transactional() on ${name}`, dataSource, []);
    const engine = registry.get(dataSource, `@Transactional() on ${name}`);
    const request = requestOf(instance);
    return request ? engine.forRequest(request) : engine;
  }
  const ambient = currentContexts()?.find(({ engine }) => engine.dataSource === dataSource);
  if (ambient) return ambient.engine as Engine;
  throw new TransactionsUnavailableError(
    `@Transactional() on ${name} cannot tell which application it belongs to.\nCall it on an instance that Nest made ` +
      'or a provider holds, after its constructor has returned, or call it inside Transactions.run().',
  );
}

function runMethod(
  engine: EngineView,
  { options }: Declaration,
  name: string,
  call: () => unknown,
  keepSynchronous: boolean,
): unknown {
  let first: { returned: unknown } | { thrown: unknown } | undefined;
  const settled = engine.run(options, name, () => {
    try {
      const returned = call();
      first ??= { returned };
      return isThenable(returned) ? returned.then(collect) : collect(returned);
    } catch (thrown) {
      first ??= { thrown };
      throw thrown;
    }
  });
  if (first && 'returned' in first && isObservable(first.returned)) {
    return from(settled as Promise<Observable<unknown>>).pipe(mergeAll());
  }
  if (!keepSynchronous || !first || ('returned' in first && isThenable(first.returned))) return settled;
  if ('thrown' in first) {
    settled.catch(() => {});
    throw first.thrown;
  }
  settled.catch((error: unknown) =>
    logFailure(`${name} returned before its transaction failed. Make it async.`, error),
  );
  return first.returned;
}

/** An Observable does its work when subscribed to, so it is run to its end here and replayed after the commit. */
function collect(result: unknown): unknown {
  return isObservable(result) ? lastValueFrom(result.pipe(toArray())).then((values) => from(values)) : result;
}
