import { type ContextId, ContextIdFactory, REQUEST } from '@nestjs/core';
import { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import { REQUEST_CONTEXT_ID } from '@nestjs/core/router/request/request-constants.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Kept, RequestScope } from '../../run/contracts.js';
import type { Execution } from '../../run/execution.js';
import type { Application } from './application.js';
import type { Wrapper } from '../patch/internals.js';
import { patch } from '../patch/seam.js';
import { sourceOf } from './providers/wrapper-source.js';

const SCOPE = Symbol.for('nest-execution.request-scope');

const OFFER = Symbol.for('nest-execution.offer');

const KEY = Symbol.for('nest-execution.request-key');

type Offer = (wrapper: Wrapper) => Kept | undefined;
type ScopedContextId = ContextId & { [SCOPE]?: ContextScope; [OFFER]?: Offer; [KEY]?: object };
type Carrier = { [REQUEST_CONTEXT_ID]?: ScopedContextId } | undefined;

/** A context id under which Nest finds whatever `offer` gives. */
export function offering(offer: Offer): ContextId {
  return Object.assign(ContextIdFactory.create(), { [OFFER]: offer });
}

/** What stands for the request that has this context id. */
export function keyOfContext(contextId: ScopedContextId, proposed: object = contextId): object {
  return (contextId[KEY] ??= proposed);
}

/** What stands for a request that may have no context id yet. Nest would look for one on it, and on the object in it. */
export function keyOfRequest(request: object, inner: object | undefined): object {
  return ((request as Carrier)?.[REQUEST_CONTEXT_ID] ?? (inner as Carrier)?.[REQUEST_CONTEXT_ID])?.[KEY] ?? request;
}

/** Whether `ContextIdFactory.apply` has been called. A strategy's payload is put on each request as its scope is made. */
export function hasContextIdStrategy(): boolean {
  return ContextIdFactory['strategy'] !== undefined;
}

/**
 * A request's instances, kept on its context id. Nest keeps them in one WeakMap per provider, which the garbage
 * collector pays dearly for; each side reads the other's, so middleware and `ModuleRef.resolve` share them with plans.
 */
export class ContextScope implements RequestScope {
  readonly executions: Execution[] = [];
  #instances: Map<Wrapper, Kept> | undefined;

  constructor(
    readonly application: Application,
    readonly contextId: ScopedContextId,
    readonly request: unknown,
  ) {
    contextId[SCOPE] = this;
  }

  /** The scope that a context id belongs to, if a plan has used it. */
  static behind(contextId: ScopedContextId): ContextScope | undefined {
    return contextId[SCOPE];
  }

  /** The scope of a request, which `carrier` remembers for as long as it lives. */
  static of(application: Application, carrier: object, request: unknown = carrier): ContextScope {
    const contextId: ScopedContextId = ContextIdFactory.getByRequest(carrier as Record<string, unknown>);
    if (!(REQUEST_CONTEXT_ID in carrier)) {
      Object.defineProperty(carrier, REQUEST_CONTEXT_ID, { value: contextId });
      if (contextId.payload !== undefined) Object.assign(carrier, contextId.payload);
    }
    return contextId[SCOPE] ?? new ContextScope(application, contextId, request);
  }

  /** A scope that shares nothing but durable providers with any other, even one that has the same request. */
  static fresh(application: Application, request: unknown): ContextScope {
    const { getParent, payload } = ContextIdFactory.getByRequest(request as Record<string, unknown>);
    return new ContextScope(application, { ...ContextIdFactory.create(), getParent, payload }, request);
  }

  keyOr(proposed?: object): object {
    return keyOfContext(this.contextId, proposed);
  }

  find(node: ProviderNode): Kept | undefined {
    const { wrapper } = sourceOf(node);
    const own = this.#instances?.get(wrapper);
    if (own !== undefined) return own;
    const nests = wrapper.values.get(this.contextId);
    return nests?.isResolved || nests?.isPending ? nests : undefined;
  }

  keep(node: ProviderNode, kept: Kept): void {
    (this.#instances ??= new Map()).set(sourceOf(node).wrapper, kept);
  }

  forget(node: ProviderNode): void {
    this.#instances?.delete(sourceOf(node).wrapper);
  }

  delegate(node: ProviderNode): Promise<unknown> {
    const { wrapper, module, collection } = sourceOf(node);
    return this.application.injector.loadPerContext(wrapper.instance, module, collection, this.contextId, wrapper);
  }

  /** What Nest's injector should find for `wrapper`. */
  offer(wrapper: Wrapper): Kept | undefined {
    if (wrapper.token !== REQUEST || wrapper.isDependencyTreeStatic()) return this.#instances?.get(wrapper);
    const registered = wrapper.values.get(this.contextId);
    if (registered?.isResolved) return registered;
    return { instance: this.request, isResolved: true, isPending: false, donePromise: undefined };
  }
}

type GetInstance = (this: Wrapper, contextId: ScopedContextId, inquirerId?: string) => Kept;

/** Lets Nest's injector see the instances that plans have built. */
export function patchRequestScope(): void {
  patch<GetInstance>(
    InstanceWrapper,
    'getInstanceByContextId',
    (original) =>
      function (contextId, inquirerId) {
        return (
          contextId?.[SCOPE]?.offer(this) ?? contextId?.[OFFER]?.(this) ?? original.call(this, contextId, inquirerId)
        );
      },
  );
}
