import type { Method } from '../../../../../common/src/index.js';
import type { Application } from '../../container/application.js';
import { passOnProperties } from '../../container/hosts.js';
import { ContextScope } from '../../container/request-scope.js';
import type { Collection, Wrapper } from '../../patch/internals.js';
import { derive, override } from '../../patch/seam.js';
import {
  type MessageCreator,
  type MessageHost,
  planMessageHandler,
  type PlannedHandler,
} from '../../pipeline/messages/message-pipeline.js';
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
  // Nest makes a handler in one of two ways, then adds it. `options` are the last arguments of either way.
  let made: { methodName: string; options: unknown[] };

  const noting = derive(listeners, {
    contextCreator: {
      create(...args: Parameters<MessageCreator['create']>): Method {
        made = { methodName: args[3], options: args.slice(6) };
        return listeners.contextCreator.create(...args);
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
    if (planned === undefined) return server.addHandler(pattern, stock, isEvent, ...rest);
    checkStreamCall(owner, pattern, planned.plan);
    noteUnaryCalls(server);
    const { host, moduleKey } = owner;
    const [parameters, ...options] = made.options;
    const handler = runningPlan(listeners, owner, planned).createRequestScopedHandler(
      ...[host, pattern, host.host, moduleKey, made.methodName, parameters, isEvent, ...options],
    );
    server.addHandler(pattern, handler as Method, isEvent, ...rest);
  };

  noting.registerPatternHandlers(
    owner.host,
    derive(server, { addHandler, transportId: server.transportId }),
    owner.moduleKey,
  );
}

/**
 * Nest's request-scoped handler makes the object that `REQUEST` injects, and passes it along the handlers of an event.
 * Made from this controller it does only that: the request travels as its own context id, and the plan does the rest.
 */
function runningPlan(
  listeners: Listeners,
  { application, host }: MessageHost,
  { run, plan }: PlannedHandler,
): Listeners {
  const isScoped = !host.isDependencyTreeStatic();
  return derive(listeners, {
    getContextId(request: object, isDurable: boolean): object {
      // A singleton's messages are none of a context id strategy's business.
      if (isScoped) listeners.getContextId(request, isDurable);
      return request;
    },
    injector: { loadPerContext: () => host.instance },
    contextCreator: {
      create(_instance: unknown, _callback: Method, _moduleKey: string, _methodName: string, request: object): Method {
        return (...args) => run(withBoundRequests(args, plan), () => ContextScope.of(application, request));
      },
    },
  });
}
