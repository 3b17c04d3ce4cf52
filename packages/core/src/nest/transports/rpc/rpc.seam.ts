import type { Method } from '../../../../../common/src/index.js';
import type { Application } from '../../container/application.js';
import { passOnProperties } from '../../container/hosts.js';
import { ContextScope } from '../../container/request-scope.js';
import type { Collection, Wrapper } from '../../patch/internals.js';
import { derive, overlay, override } from '../../patch/seam.js';
import { withAllHooks } from '../../pipeline/entry-hooks.js';
import {
  type MessageCreator,
  type MessageHost,
  planMessageHandler,
  type PlannedHandler,
  refusingMessage,
} from '../../pipeline/messages/message-pipeline.js';
import { observePipelines } from '../../pipeline/observing.js';
import { watchRpcCaller } from './departure.js';
import { checkStreamCall, endAtUnaryReply, noteUnaryCalls } from './grpc-calls.js';
import { withBoundRequests } from './grpc-requests.js';
import { microservices } from './packages.js';

interface RpcServer {
  readonly transportId?: unknown;
  addHandler(pattern: unknown, handler: Method, isEvent: boolean, ...rest: unknown[]): void;
}

/** Nest's `ListenersController`. */
interface Listeners {
  readonly contextCreator: MessageCreator;
  readonly metadataExplorer: { scanForClientHooks(instance: unknown): Iterable<{ property: string }> };
  registerPatternHandlers(host: Wrapper, server: RpcServer, moduleKey: string): void;
  createRequestScopedHandler: Method;
  getContextId(request: object, isDurable: boolean): unknown;
}

/** Nest makes a handler in one of two ways, then adds it. `options` are the last arguments of either way. */
interface Made {
  readonly methodName: string;
  readonly options: unknown[];
}

type Handle = (request: object, args: unknown[]) => unknown;

type Bind = (this: { listenersController: Listeners }, items: Collection, ...rest: unknown[]) => void;

/** Adapts the `MicroservicesModule` of one application or microservice. */
export function adaptMicroservices(module: object, application: Application): void {
  microservices.expect(module, 'MicroservicesModule', ['bindListeners', 'bindClients']);
  override(
    module as Record<string, Bind>,
    'bindListeners',
    (original) =>
      function (...args) {
        const listeners = this.listenersController;
        const registerPatternHandlers: Listeners['registerPatternHandlers'] = (host, server, moduleKey) =>
          register(listeners, server, { application, host, moduleKey, creator: listeners.contextCreator });
        const listenersController = derive(checked(listeners), { registerPatternHandlers });
        observePipelines(application, ['rpc'], listeners.contextCreator, 3);
        original.apply(derive(this, { listenersController }), args);
      },
  );
  override(
    module as Record<string, Bind>,
    'bindClients',
    (original) =>
      function (items, ...rest) {
        original.call(this, items, ...rest);
        for (const wrapper of items.values()) {
          const node = application.graph.nodeOf(wrapper);
          if (!node?.scoped || node.kind !== 'class' || wrapper.isAlias) continue;
          const clients = checked(this.listenersController).metadataExplorer.scanForClientHooks(wrapper.instance);
          const keys = Array.from(clients, (client) => client.property);
          passOnProperties(node, keys);
        }
      },
  );
}

function checked(listeners: Listeners): Listeners {
  microservices.expect(listeners, 'ListenersController', [
    'contextCreator',
    'createRequestScopedHandler',
    'getContextId',
    'injector',
    'metadataExplorer',
    'registerPatternHandlers',
  ]);
  microservices.expect(listeners.metadataExplorer, 'ListenerMetadataExplorer', ['scanForClientHooks']);
  microservices.expect(listeners.contextCreator, 'RpcContextCreator', ['rpcProxy', 'exceptionFiltersContext']);
  return listeners;
}

/** Lets Nest register a controller's handlers, and swaps those that get a plan on their way to the server. */
function register(listeners: Listeners, server: RpcServer, owner: MessageHost): void {
  const plans = new Map<string, PlannedHandler | undefined>();
  let made: Made;

  const noting = derive(listeners, {
    contextCreator: {
      create(...args: Parameters<MessageCreator['create']>): Method {
        made = { methodName: args[3], options: args.slice(6) };
        return hooked(owner, made, listeners.contextCreator.create(...args));
      },
    },
    createRequestScopedHandler(...args: unknown[]): unknown {
      made = { methodName: args[4] as string, options: [args[5], ...args.slice(7)] };
      return listeners.createRequestScopedHandler(...args);
    },
  });

  const addHandler: RpcServer['addHandler'] = (pattern, stock, isEvent, ...rest) => {
    if (!plans.has(made.methodName)) {
      // Nobody waits for an event, so its sender's leaving means nothing.
      const watch = isEvent ? undefined : watchRpcCaller;
      plans.set(
        made.methodName,
        planMessageHandler({ ...owner, ...made, kind: 'rpc', watch, wrapCall: endAtUnaryReply }),
      );
    }
    const planned = plans.get(made.methodName);
    if (planned !== undefined) {
      checkStreamCall(owner, pattern, planned.plan);
      noteUnaryCalls(server);
    }
    const { application, host, moduleKey } = owner;
    const [parameters, ...options] = made.options;
    const handlerOf = (controller: Listeners): Method =>
      controller.createRequestScopedHandler(
        ...[host, pattern, host.host, moduleKey, made.methodName, parameters, isEvent, ...options],
      ) as Method;

    let handle: Handle | undefined;
    if (planned !== undefined) {
      handle = (request, args) =>
        planned.run(withBoundRequests(args, planned.plan), () => ContextScope.of(application, request));
    } else if (application.hooks.length > 0 && !host.isDependencyTreeStatic()) {
      // The hooks must surround the constructors too, and yet not the other handlers of the same event.
      const withRequest = function (this: object, ...args: unknown[]): unknown {
        return stock(this, ...args);
      };
      const handler = hooked(owner, made, withRequest);
      handle = (request, args) => handler.apply(request, args);
    }
    const handler =
      handle === undefined ? stock : handlerOf(dispatching(listeners, host, handle, planned !== undefined));
    server.addHandler(pattern, handler, isEvent, ...rest);
  };

  noting.registerPatternHandlers(owner.host, overlay(server, { addHandler }), owner.moduleKey);
}

/** A handler that has no plan, inside the application's hooks. */
function hooked(owner: MessageHost, { methodName, options }: Made, stock: Method): Method {
  if (owner.application.hooks.length === 0) return stock;
  const handler = withAllHooks(
    owner.application,
    'rpc',
    stock,
    refusingMessage(owner, methodName, ...options.slice(1)),
  );
  return function (this: unknown, ...args) {
    return handler.apply(this, [...withBoundRequests(args)]);
  };
}

/**
 * Nest's request-scoped handler makes the object that `REQUEST` injects, and passes it along the handlers of an event.
 * Made from this controller it does only that: the request travels as its own context id, and `handle` does the rest.
 */
function dispatching(listeners: Listeners, host: Wrapper, handle: Handle, isPlanned: boolean): Listeners {
  // A singleton's messages are none of a context id strategy's business.
  const makesContextId = isPlanned && !host.isDependencyTreeStatic();
  return derive(listeners, {
    getContextId(request: object, isDurable: boolean): object {
      if (makesContextId) listeners.getContextId(request, isDurable);
      return request;
    },
    injector: { loadPerContext: () => host.instance },
    contextCreator: {
      create(_instance: unknown, _callback: Method, _moduleKey: string, _methodName: string, request: object): Method {
        return (...args) => handle(request, args);
      },
    },
  });
}
