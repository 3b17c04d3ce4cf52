import { MetadataScanner } from '@nestjs/core';
import type { Method } from '../../../../../common/src/index.js';
import type { ProviderNode } from '../../../graph/provider-node.js';
import type { RequestScope } from '../../../run/contracts.js';
import { reachesProviders } from '../../calls/handler-method.js';
import type { Application } from '../../container/application.js';
import { passOnProperties } from '../../container/hosts.js';
import { subjectOf } from '../../container/named-providers.js';
import { lentValueOf } from '../../container/providers/lent-value.js';
import { reachesLive } from '../../container/providers/skipping.js';
import { sourceOf } from '../../container/providers/wrapper-source.js';
import { ContextScope } from '../../container/request-scope.js';
import { OptionalPackage } from '../../patch/optional-package.js';
import { derive, override } from '../../patch/seam.js';
import { warnOfOwnReply } from '../../pipeline/closing.js';
import { withAllHooks } from '../../pipeline/entry-hooks.js';
import {
  type MessageCreator,
  type MessageHost,
  planMessageHandler,
  refusingMessage,
} from '../../pipeline/messages/message-pipeline.js';
import { observePipelines } from '../../pipeline/observing.js';
import { ConnectionHooks } from './connection-hooks.js';
import { watchSocketClient } from './departure.js';
import { checkGateway } from './gateway.check.js';

const websockets = new OptionalPackage('@nestjs/websockets');

interface Subscriber {
  readonly message: unknown;
  readonly methodName: string;
  readonly callback: Method;
  readonly isAckHandledManually?: boolean;
}

/** Nest's `WebSocketsController`. */
interface Gateways {
  readonly contextCreator: MessageCreator;
  readonly metadataExplorer: { scanForServerHooks(instance: unknown): Iterable<string> };
  subscribeToServerEvents(gateway: object, options: unknown, port: number, moduleKey: string, id: string): void;
  /** Nest 11 takes the instance. Nest 12 takes its wrapper, and the two connection hooks after the server. */
  subscribeEvents(gateway: object, subscribers: Subscriber[], server: unknown, ...hooks: unknown[]): void;
  /** Since Nest 12, whose request-scoped gateways have one context for each connection. */
  getContextId?(client: object, isDurable: boolean): unknown;
}

interface SocketModule {
  readonly webSocketsController: Gateways;
  connectAllGateways(this: SocketModule, ...args: unknown[]): unknown;
}

/** Adapts the `SocketModule` of one application or microservice. */
export function adaptSockets(module: object, application: Application): void {
  let adapted: Gateways | undefined;
  websockets.expect(module, 'SocketModule', ['connectAllGateways']);
  override(
    module as SocketModule,
    'connectAllGateways',
    (original) =>
      function (...args) {
        websockets.expect(this, 'SocketModule', ['webSocketsController']);
        if (adapted !== this.webSocketsController) adaptGateways((adapted = this.webSocketsController), application);
        return original.apply(this, args);
      },
  );
}

function adaptGateways(gateways: Gateways, application: Application): void {
  websockets.expect(gateways, 'WebSocketsController', [
    'contextCreator',
    'metadataExplorer',
    'subscribeEvents',
    'subscribeToServerEvents',
  ]);
  websockets.expect(gateways.metadataExplorer, 'GatewayMetadataExplorer', ['scanForServerHooks']);
  websockets.expect(gateways.contextCreator, 'WsContextCreator', ['wsProxy', 'exceptionFiltersContext']);
  observePipelines(application, ['ws'], gateways.contextCreator, 3);
  override(gateways, 'subscribeToServerEvents', (original) => (gateway, options, port, moduleKey, id) => {
    const providers = application.container.getModules().get(moduleKey)?.providers.values() ?? [];
    const host = [...providers].find((wrapper) => wrapper.id === id);
    if (host === undefined) throw websockets.unknownShape('WebSocketsController.subscribeToServerEvents');
    checkGateway(application.graph.nodeOf(host));
    const subscribeEvents = subscribing(gateways, { application, host, moduleKey, creator: gateways.contextCreator });
    original.call(derive(gateways, { subscribeEvents }), gateway, options, port, moduleKey, id);
  });
}

/** Swaps the handlers that get a plan, just before Nest starts to bind them to clients. */
function subscribing(gateways: Gateways, owner: MessageHost): Gateways['subscribeEvents'] {
  const { application, host } = owner;
  const node = application.graph.nodeOf(host);
  const { config } = owner.creator.guardsContextCreator;
  const globals = [
    config?.getGlobalRequestGuards(),
    config?.getGlobalRequestInterceptors(),
    config?.getGlobalRequestPipes(),
  ].flatMap((wrappers = []) => wrappers.flatMap((it) => application.graph.nodeOf(it) ?? []));
  const own = node?.enhancers.filter((it) => sourceOf(it).wrapper.subtype !== 'filter') ?? [];
  const perCall = gateways.getContextId !== undefined && (node?.scoped || globals.length > 0);
  // What works in stock Nest keeps its meaning: there, request scope lasts as long as the connection, and an enhancer
  // may count on that.
  const worksInStock = node?.scoped && !node.needsPlan && (!node.reachesLive || application.onlyAroundHandler.size > 0);
  const perConnection = perCall && (worksInStock || [...own, ...globals].some(keepsRequestState));
  const buildsGateway =
    node?.scoped &&
    !(perCall && worksInStock) &&
    (reachesAnyProvider(application, node) || (!perCall && declaresOwnProvider(application)));
  const scopeOf = (client: object): RequestScope =>
    perConnection ? connectionScope(gateways, owner, client) : messageScope(application, client);

  return (gateway, subscribers, server, ...stockHooks) => {
    passOnProperties(node, [...gateways.metadataExplorer.scanForServerHooks(host.instance)]);
    const hooks = buildsGateway ? new ConnectionHooks(owner, node, scopeOf) : undefined;

    const planned = subscribers.map((subscriber): Subscriber => {
      const { methodName } = subscriber;
      const handler = planMessageHandler({
        ...owner,
        kind: 'ws',
        methodName,
        force: buildsGateway,
        perCall: perCall || node?.scoped,
        answersItself: subscriber.isAckHandledManually,
        watch: watchSocketClient,
      });
      if (handler === undefined) {
        const refuse = refusingMessage(owner, methodName, subscriber.message);
        return { ...subscriber, callback: withAllHooks(application, 'ws', subscriber.callback, refuse) };
      }
      if (subscriber.isAckHandledManually)
        warnOfOwnReply(application, host, handler.plan, '@Ack()', 'Return the result instead.');
      const callback: Method = (...args) => handler.run(args, () => scopeOf(args[0]));
      return { ...subscriber, callback: hooks?.onceAdmitted(callback) ?? callback };
    });

    if (hooks === undefined) return gateways.subscribeEvents(gateway, planned, server, ...stockHooks);
    const { handleConnection, handleDisconnect } = hooks;
    if (gateway === host) return gateways.subscribeEvents(host, planned, server, handleConnection, handleDisconnect);
    return gateways.subscribeEvents(derive(gateway, { handleConnection, handleDisconnect }), planned, server);
  };
}

/** Whether it is, or holds, an instance that lasts a request and that no execution provider makes anew. */
function keepsRequestState(enhancer: ProviderNode): boolean {
  if (enhancer.scope === 'transient' && !enhancer.perExecution) return true;
  const held = new Set([enhancer]);
  for (const { dependencies } of held) {
    for (const { target, mode } of dependencies)
      if (mode === 'value' && target?.kind !== 'execution' && target?.scoped) held.add(target);
  }
  return [...held].some((it) => it.scoped && !it.perExecution && it.kind !== 'request');
}

function reachesAnyProvider(application: Application, gateway: ProviderNode): boolean {
  const instance = gateway.source.instance() as object;
  const methods = new MetadataScanner().getAllMethodNames(Object.getPrototypeOf(instance));
  const reachesAny = (key: string): boolean => {
    const skipped = application.skippedFor(subjectOf('ws', gateway, instance, key));
    return (
      application.always.some((it) => !skipped.has(it)) ||
      gateway.enhancers.some((it) => reachesLive(it, skipped)) ||
      reachesProviders(gateway, key, skipped)
    );
  };
  return application.settings.compileRequestScope || methods.some(reachesAny);
}

/** Nest 11 cannot build a request-scoped gateway, so plans do that for any application with a provider of its own. */
function declaresOwnProvider({ container }: Application): boolean {
  const wrappers = [...container.getModules().values()].flatMap(({ providers }) => [...providers.values()]);
  return wrappers
    .map(({ metatype }) => lentValueOf(metatype))
    .some((it) => it?.kind === 'execution' && !it.closesWithHandler);
}

function connectionScope(gateways: Gateways, { application, host }: MessageHost, client: object): RequestScope {
  gateways.getContextId?.(client, host.isDependencyTreeDurable());
  return ContextScope.of(application, client);
}

function messageScope(application: Application, client: object): RequestScope {
  const scope = ContextScope.fresh(application, client);
  Object.assign(client, scope.contextId.payload);
  return scope;
}
