import { type ContextId, REQUEST } from '@nestjs/core';
import type { Method } from '../../../../common/src/index.js';
import { JoiningHandler, type Origin } from '../calls/joining-handler.js';
import type { Application } from '../container/application.js';
import type { PackageSeam } from '../container/package-seam.js';
import type { Wrapper } from '../patch/internals.js';
import { OptionalPackage } from '../patch/optional-package.js';
import { derive, override } from '../patch/seam.js';

interface Bus {
  readonly moduleRef: { resolve(type: unknown, contextId: ContextId, options: unknown): Promise<unknown> };
  /** The event bus has none. */
  readonly handlers?: Map<string, Method>;
  bind(handler: Wrapper, id: string): void;
}

interface AsyncContext {
  readonly id: ContextId;
}

export const commandBus = busSeam('CommandBus', 'reflectCommandId', 'execute');
export const queryBus = busSeam('QueryBus', 'reflectQueryId', 'execute');
export const eventBus = busSeam('EventBus', 'registerSagas', 'handle');

/** Lets the method `key` of each handler on one bus join the execution that sends the message. */
function busSeam(className: string, ownMethod: string, key: 'execute' | 'handle'): PackageSeam<Bus> {
  return {
    dependency: new OptionalPackage('@nestjs/cqrs', '^11.0.0 || ^12.0.0'),
    className,
    sibling: 'UnhandledExceptionBus',
    methods: [ownMethod, 'registerHandler', 'bind'],
    fields: key === 'execute' ? ['moduleRef', 'handlers'] : ['moduleRef'],

    attach(bus, application) {
      override(bus, 'bind', (bind) => (wrapper, id) => {
        const host = application.graph.nodeOf(wrapper);
        const handler = JoiningHandler.of(application, host, key);
        if (handler === undefined) return bind.call(bus, wrapper, id);
        if (host?.scoped) return bind.call(resolvingTo(handler, key, bus, application), wrapper, id);

        // For a singleton the bus would drop the context, which a provider behind a live handle may inject.
        const call = (message: object, context?: AsyncContext): unknown =>
          handler.call([message], originOf(context ?? attachedContext(message)));
        if (key === 'execute') bus.handlers?.set(id, call);
        else bind.call(bus, derive(wrapper, { instance: { handle: call } }), id);
      });
    },
  };
}

/** A bus that finds or makes each message's `AsyncContext` as usual, and then has `handler` answer it. */
function resolvingTo(handler: JoiningHandler, key: string, bus: Bus, { container }: Application): Bus {
  const requests = container.getInternalCoreModuleRef()?.providers.get(REQUEST);
  const resolve = (type: unknown, contextId: ContextId, options: unknown): object => {
    if (!handler.needsExecution)
      return bus.moduleRef.resolve(type, contextId, options).then((it) => handler.standInFor(it));
    return {
      [key]: (message: object) => {
        const request = requests?.values.get(contextId)?.instance ?? attachedContext(message);
        return handler.call([message], { request, contextId: () => contextId });
      },
    };
  };
  return derive(bus, { moduleRef: derive(bus.moduleRef, { resolve }) });
}

function originOf(context: AsyncContext | undefined): Origin {
  return { request: context, contextId: context && (() => context.id) };
}

function attachedContext(message: object): AsyncContext | undefined {
  const key = Object.getOwnPropertySymbols(message).find((it) => it.description === 'ASYNC_CONTEXT_ATTRIBUTE');
  return key && Reflect.get(message, key);
}
