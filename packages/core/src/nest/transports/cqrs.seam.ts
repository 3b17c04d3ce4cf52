import { type ContextId, REQUEST } from '@nestjs/core';
import type { Method } from '../../../../common/src/index.js';
import { rememberRequests } from '../calls/joining/callers.js';
import { JoiningHandler, type MessageScope } from '../calls/joining/joining-handler.js';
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
      rememberRequests(application);
      override(bus, 'bind', (bind) => (wrapper, id) => {
        const host = application.graph.nodeOf(wrapper);
        const handler = JoiningHandler.of(application, host, key);
        if (handler === undefined) return bind.call(bus, wrapper, id);
        if (host?.scoped) {
          bind.call(resolvingTo(handler, key, bus, application), wrapper, id);
          return void bus.handlers?.set(id, notingChoice(bus.handlers.get(id) as Method));
        }

        // For a singleton the bus would drop the context, which a provider behind a live handle may inject.
        const call = (message: object, context?: AsyncContext): unknown =>
          handler.call([message], scopeOf(context ?? attachedContext(message)));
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
        const request = (requests?.values.get(contextId)?.instance ?? attachedContext(message)) as object | undefined;
        return handler.call([message], { request, contextId: () => contextId, isChosen: isChosen(request, message) });
      },
    };
  };
  return derive(bus, { moduleRef: derive(bus.moduleRef, { resolve }) });
}

function scopeOf(context: AsyncContext | undefined): MessageScope {
  return {
    request: context,
    contextId: context && (() => context.id),
    isChosen: context !== undefined && chosen.get(context) !== false,
  };
}

/** Tells the contexts that the application has passed to a bus from those that the bus has made for want of one. */
const chosen = new WeakMap<object, boolean>();

function isChosen(context: object | undefined, message: object): boolean {
  return context !== undefined && (chosen.get(context) ?? context === attachedContext(message));
}

function notingChoice(execute: Method): Method {
  return (message: object, context?: AsyncContext) => {
    if (context) chosen.set(context, true);
    const hadNone = !context && attachedContext(message) === undefined;
    const result = execute(message, context);
    const made = hadNone && attachedContext(message);
    if (made) chosen.set(made, false);
    return result;
  };
}

function attachedContext(message: object): AsyncContext | undefined {
  const key = Object.getOwnPropertySymbols(message).find((it) => it.description === 'ASYNC_CONTEXT_ATTRIBUTE');
  return key && Reflect.get(message, key);
}
