import { ContextIdFactory } from '@nestjs/core';
import type { Method } from '../../../../common/src/index.js';
import { rememberRequests } from '../calls/joining/callers.js';
import { JoiningHandler, type MessageScope } from '../calls/joining/joining-handler.js';
import { hostOf, methodOf, singletonWith } from '../container/hosts.js';
import type { PackageSeam } from '../container/package-seam.js';
import { OptionalPackage } from '../patch/optional-package.js';
import { derive, override } from '../patch/seam.js';

interface SubscribersLoader {
  readonly metadataAccessor: { getEventHandlerMetadata(method: Method): unknown };
  readonly injector: { loadPerContext: Method };
  readonly options?: { readonly inheritRequestContextId?: boolean };
  onApplicationBootstrap(): void;
  subscribeToEventIfListener(instance: object, key: string, isScoped: boolean, ...rest: unknown[]): void;
}

/** Lets each `@OnEvent` listener join the execution that emits the event. */
export const eventEmitter: PackageSeam<SubscribersLoader> = {
  dependency: new OptionalPackage('@nestjs/event-emitter', '^3.0.0 || ^12.0.0'),
  className: 'EventSubscribersLoader',
  sibling: 'EventsMetadataAccessor',
  methods: ['subscribeToEventIfListener', 'onApplicationBootstrap'],
  fields: ['metadataAccessor', 'injector'],

  attach(loader, application) {
    rememberRequests(application);
    const mistakes: unknown[] = [];

    function scopeOf(args: unknown[]): MessageScope {
      const request = args.length > 1 ? args : args[0];
      const carrier = loader.options?.inheritRequestContextId ? request : { payload: request };
      return { request, contextId: () => ContextIdFactory.getByRequest(carrier as Record<string, unknown>) };
    }

    /** A loader that builds a scoped listener as usual, unless the call has an execution to join. */
    function buildingFor(handler: JoiningHandler, key: string): SubscribersLoader {
      const loadPerContext: Method = async (...context) =>
        handler.needsExecution
          ? { [key]: (...args: unknown[]) => handler.call(args, scopeOf(args)) }
          : handler.standInFor(await loader.injector.loadPerContext(...context));
      return derive(loader, { injector: { loadPerContext } });
    }

    override(loader, 'subscribeToEventIfListener', (original) => (instance, key, isScoped, ...rest) => {
      try {
        const isListener = loader.metadataAccessor.getEventHandlerMetadata(methodOf(instance, key));
        const handler = isListener ? JoiningHandler.of(application, hostOf(application, instance), key) : undefined;
        if (handler === undefined) return original.call(loader, instance, key, isScoped, ...rest);
        if (isScoped && !handler.method.isPlanned)
          return original.call(buildingFor(handler, key), instance, key, true, ...rest);
        const singleton = singletonWith(instance, key, (...args) => handler.call(args, scopeOf(args)));
        original.call(loader, singleton, key, false, ...rest);
      } catch (error) {
        mistakes.push(error);
      }
    });

    // Thrown any earlier, a mistake would be caught by the package, which then starts with listeners missing.
    override(loader, 'onApplicationBootstrap', (original) => () => {
      const result = original.call(loader);
      if (mistakes.length > 0) throw mistakes[0];
      return result;
    });
  },
};
