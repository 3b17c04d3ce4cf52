import { Scope } from '@nestjs/common';
import type { ContextId } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { Injector } from '@nestjs/core/injector/injector.js';
import { followRequest } from '../../../../../common/src/index.js';
import type { NestModule, Wrapper } from '../../patch/internals.js';
import { patch } from '../../patch/seam.js';
import { claim } from '../providers/ownership.js';
import { sourceOf } from '../providers/wrapper-source.js';
import { keyOfContext } from '../request-scope.js';
import { applicationOfModule } from './injector.seam.js';

interface Resolver {
  /** The id under which `wrapper` keeps its instance: for a durable one, not the request's own. */
  getContextId(contextId: ContextId, wrapper: Wrapper): ContextId;
}

/** Early releases pass a context id and two inquirers. Later ones wrap the first two in an object. */
type Resolution = [context?: ContextId | { contextId: ContextId }, ...inquirers: (Wrapper | undefined)[]];

type Build = (dependencies: unknown[], ...rest: unknown[]) => unknown;
type ResolveParameters = (
  this: Resolver,
  wrapper: Wrapper,
  module: NestModule,
  inject: unknown,
  build: Build,
  ...resolution: Resolution
) => unknown;
type ResolveProperties = (
  this: Resolver,
  wrapper: Wrapper,
  module: NestModule,
  inject: unknown,
  ...resolution: Resolution
) => Promise<{ instance: unknown }[]>;
type Instantiate = (dependencies: unknown[], wrapper: Wrapper, ...rest: unknown[]) => Promise<unknown>;

/** By the array of dependencies, which is all that Nest passes from finding them to building their consumer. */
const builtFor = new WeakMap<unknown[], { readonly request: object }>();

/** Ties what Nest's own injector builds to its application and its request, as a plan does with what it builds. */
export function patchInstances(): void {
  patch(Injector, 'resolveConstructorParams', followInParameters);
  patch(Injector, 'resolveProperties', followInProperties);
  patch(Injector, 'instantiateClass', claimInstances);
}

function soleRequest(injector: Resolver, wrapper: Wrapper, [context, ...inquirers]: Resolution): object | undefined {
  const contextId = context !== undefined && 'contextId' in context ? context.contextId : context;
  if (contextId === undefined || contextId === STATIC_CONTEXT) return undefined;
  // A transient instance lives as long as its consumer.
  const holder = (wrapper.scope === Scope.TRANSIENT && inquirers.at(-1)) || wrapper;
  return injector.getContextId(contextId, holder) === contextId ? keyOfContext(contextId) : undefined;
}

function follow(dependency: unknown, request: object, holder: Wrapper): unknown {
  return followRequest(dependency, request, [holder.metatype?.name ?? 'a provider']);
}

function followInParameters(original: ResolveParameters): ResolveParameters {
  return function (wrapper, module, inject, build, ...resolution) {
    const application = applicationOfModule(module);
    const node = application?.graph.nodeOf(wrapper);
    const matters = application && (application.hasFollowers || (node && sourceOf(node).claims));
    const request = matters ? soleRequest(this, wrapper, resolution) : undefined;
    if (!application || !request) return original.call(this, wrapper, module, inject, build, ...resolution);
    const buildForRequest: Build = (found, ...rest) => {
      // A factory may keep what it makes from a follower, and hand that to later requests.
      const dependencies = found.map((it) => (wrapper.inject ? it : follow(it, request, wrapper)));
      builtFor.set(dependencies, { request });
      return build(dependencies, ...rest);
    };
    return original.call(this, wrapper, module, inject, buildForRequest, ...resolution);
  };
}

function followInProperties(original: ResolveProperties): ResolveProperties {
  return function (wrapper, module, inject, ...resolution) {
    const finding = original.call(this, wrapper, module, inject, ...resolution);
    const application = applicationOfModule(module);
    const request = application?.hasFollowers ? soleRequest(this, wrapper, resolution) : undefined;
    if (!application || !request) return finding;
    return finding.then((found) => found.map((it) => ({ ...it, instance: follow(it.instance, request, wrapper) })));
  };
}

function claimInstances(original: Instantiate): Instantiate {
  return function (this: unknown, dependencies, wrapper, ...rest) {
    const building = original.call(this, dependencies, wrapper, ...rest);
    const node = applicationOfModule(wrapper.host)?.graph.nodeOf(wrapper);
    if (node === undefined || !sourceOf(node).claims) return building;
    // Registered first, so it runs before anything that waits for the instance, and adds no tick to Nest's timing.
    building.then(
      (instance) => claim(instance, sourceOf(node), builtFor.get(dependencies)),
      () => undefined,
    );
    return building;
  };
}
