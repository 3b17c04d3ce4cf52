import { type ContextId } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { OutsideExecutionError } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Kept } from '../../run/contracts.js';
import type { Application } from '../container/application.js';
import { offering } from '../container/request-scope.js';
import type { Wrapper } from '../patch/internals.js';

/** Each with the class whose enhancer it stands for. */
const standIns = new WeakMap<object, ProviderNode | undefined>();

/** What takes the place of a scoped enhancer in Nest's lists, until a plan puts the real instance there. */
export function standInFor(application: Application, node: ProviderNode, host?: ProviderNode): object {
  const refuse = (): never => {
    throw new OutsideExecutionError(node.name);
  };
  // Its prototype carries the class's metadata, such as the exceptions that a filter catches.
  const standIn: object = Object.create(node.kind === 'class' ? node.target?.prototype : Object.prototype);
  for (const method of ['canActivate', 'intercept', 'transform', 'catch']) {
    Object.defineProperty(standIn, method, { value: refuse });
  }
  standIns.set(standIn, host);
  application.enhancerNodes.set(standIn, node);
  return standIn;
}

export function isStandIn(enhancer: object): boolean {
  return standIns.has(enhancer);
}

export function hostOfStandIn(standIn: object): ProviderNode | undefined {
  return standIns.get(standIn);
}

/** A context id under which Nest finds a stand-in for each enhancer of `host` that has no singleton. */
export function standInContext(application: Application, host: Wrapper): ContextId {
  const hostNode = application.graph.nodeOf(host);
  const offered = new Map<ProviderNode, Kept>();
  return offering((wrapper) => {
    const node = application.graph.nodeOf(wrapper);
    if (node === undefined || (!node.scoped && node.scope !== 'transient')) return undefined;
    if (!offered.has(node)) {
      // An alias is a singleton, and holds one instance of a transient class.
      const existing =
        node.scoped || (hostNode?.scoped && !wrapper.isAlias)
          ? undefined
          : wrapper.getInstanceByContextId(STATIC_CONTEXT, host.id);
      const instance = existing?.isResolved ? (existing.instance as object) : standInFor(application, node, hostNode);
      if (node.reachesLive) application.enhancerNodes.set(instance, node);
      const built = { instance, isResolved: true, isConstructorCalled: true, isPending: false, donePromise: undefined };
      offered.set(node, built);
    }
    return offered.get(node);
  });
}

/** Takes note of the enhancers with live handles that Nest has built for `host`, and so finds without stand-ins. */
export function noteLiveEnhancers({ graph, enhancerNodes }: Application, host: Wrapper, contextId: ContextId): void {
  for (const wrapper of host.getEnhancersMetadata() ?? []) {
    const node = graph.nodeOf(wrapper);
    if (!node?.reachesLive || (node.scope !== 'transient' && !node.scoped)) continue;
    const own = contextId.getParent?.({
      token: wrapper.token as never,
      isTreeDurable: wrapper.isDependencyTreeDurable(),
    });
    const { instance } = wrapper.getInstanceByContextId(own ?? contextId, host.id);
    if (instance) enhancerNodes.set(instance, node);
  }
}
