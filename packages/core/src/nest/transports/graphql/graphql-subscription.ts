import { InvalidUsageError, type Method } from '../../../../../common/src/index.js';
import { describePath, pathToLentValue } from '../../../graph/paths.js';
import type { Application } from '../../container/application.js';
import { hostOf } from '../../container/hosts.js';
import { withEntryHooks } from '../../pipeline/entry-hooks.js';
import { hidingErrors } from './graphql-errors.js';

export interface SubscriptionOptions {
  readonly filter?: Method;
  readonly resolve?: Method;
}

export interface Subscription {
  readonly subscribe: Method;
  readonly resolve?: Method;
}

/** A subscription's events come after its execution has ended. The code that makes them is entered as a field is. */
export function adaptSubscription(
  application: Application,
  instance: object,
  key: string,
  options: SubscriptionOptions | undefined,
  subscription: Subscription,
): Subscription {
  const name = `${instance.constructor.name}.${key}`;
  const host = hostOf(application, instance);
  const option = (['filter', 'resolve'] as const).find((it) => usesThis(options?.[it]));
  if (host?.needsPlan && option !== undefined) {
    throw new InvalidUsageError(
      `The \`${option}\` of the subscription ${name} uses \`this\`, but ${host.name} is built per execution, and ` +
        `events come after the execution has ended.\n  ${describePath(pathToLentValue(host))}\n` +
        'Move the subscription to a singleton resolver, or inject the per-execution dependency with @InjectLive().',
    );
  }
  const asField = (callback: Method): Method => withEntryHooks(application, 'field', hidingErrors(name, callback));
  const { subscribe, resolve } = subscription;
  return { ...subscription, subscribe: wrappingEvents(subscribe, asField), resolve: resolve && asField(resolve) };
}

function wrappingEvents(subscribe: Method, wrap: (next: Method) => Method): Method {
  return async (...args) => {
    const events = (await subscribe(...args)) as Partial<AsyncIterable<unknown>> | undefined;
    const iterator = events?.[Symbol.asyncIterator]?.();
    if (iterator === undefined) return events;
    const next = wrap(() => iterator.next());
    return {
      next: () => next(...args),
      return: iterator.return?.bind(iterator),
      throw: iterator.throw?.bind(iterator),
      [Symbol.asyncIterator](): unknown {
        return this;
      },
    };
  };
}

function usesThis(callback: Method | undefined): boolean {
  return callback !== undefined && /\bthis\s*(\.|\?\.|\[)/.test(String(callback));
}
