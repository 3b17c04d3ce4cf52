import { type ContextId, ContextIdFactory } from '@nestjs/core';
import type { Method } from '../../../../common/src/index.js';
import { joiningHandler } from '../calls/joining-handler.js';
import { hostOf, methodOf, singletonWith } from '../container/hosts.js';
import type { PackageSeam } from '../container/package-seam.js';
import { OptionalPackage } from '../patch/optional-package.js';
import { override } from '../patch/seam.js';

interface SubscribersLoader {
  readonly metadataAccessor: { getEventHandlerMetadata(method: Method): unknown };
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
  fields: ['metadataAccessor'],

  attach(loader, application) {
    const mistakes: unknown[] = [];

    function planned(instance: object, key: string): object | undefined {
      if (!loader.metadataAccessor.getEventHandlerMetadata(methodOf(instance, key))) return undefined;
      const handler = joiningHandler(application, hostOf(application, instance), key);
      if (handler === undefined) return undefined;
      return singletonWith(instance, key, (...args) => {
        const request = args.length > 1 ? args : args[0];
        const contextId = (): ContextId =>
          ContextIdFactory.getByRequest(loader.options?.inheritRequestContextId ? request : { payload: request });
        return handler(args, { request, contextId });
      });
    }

    override(loader, 'subscribeToEventIfListener', (original) => (instance, key, isScoped, ...rest) => {
      try {
        const singleton = planned(instance, key);
        original.call(loader, singleton ?? instance, key, isScoped && singleton === undefined, ...rest);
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
