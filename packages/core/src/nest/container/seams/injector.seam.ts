import { Injector } from '@nestjs/core/injector/injector.js';
import { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import { indirectionOf } from '../../../../../common/src/index.js';
import { checkMiddleware } from '../../../graph/checks.js';
import type { Collection, NestModule, Wrapper } from '../../patch/internals.js';
import { patch } from '../../patch/seam.js';
import { type Application, applications } from '../application.js';
import { unwrapForward } from '../providers/provider-lookup.js';
import { sourceOf } from '../providers/wrapper-source.js';

type Lookup = (providers: Collection, module: NestModule, wanted: { name?: unknown }, ...rest: unknown[]) => unknown;
type LoadMiddleware = (wrapper: Wrapper, collection: Collection, module: NestModule, ...rest: unknown[]) => unknown;

export function applicationOfModule(module: NestModule | undefined): Application | undefined {
  return module && applications.get(module.container);
}

/** Covers what Nest's own injector builds: singletons, middleware, and request scope outside any plan. */
export function patchInjector(): void {
  patch(Injector, 'lookupComponent', injectHandles);
  patch(Injector, 'loadMiddleware', refuseCapturingMiddleware);
}

function injectHandles(original: Lookup): Lookup {
  return function (this: unknown, providers, module, wanted, ...rest) {
    const indirection = indirectionOf(wanted.name);
    const application = indirection && applicationOfModule(module);
    if (indirection === undefined || application === undefined) {
      return original.call(this, providers, module, wanted, ...rest);
    }
    const target = application.graph.visibleFrom(module, indirection.token);
    if (target === undefined || (indirection.mode === 'live' && !target.scoped)) {
      return original.call(this, providers, module, { ...wanted, name: unwrapForward(indirection.token) }, ...rest);
    }
    // The handle belongs to no module, so provider scanners never meet it.
    const instance = indirection.mode === 'live' ? application.handleFor(target) : undefined;
    const value = { token: wanted.name, name: target.name, instance, isResolved: true, host: module };
    // A snapshot of the graph then draws the edge to the provider behind the handle.
    const holder = Object.defineProperty(new InstanceWrapper(value as object), 'id', {
      value: sourceOf(target).wrapper.id,
    });
    const only = new Map([[wanted.name, holder as unknown as Wrapper]]);
    return original.call(this, only, module, wanted, ...rest);
  };
}

function refuseCapturingMiddleware(original: LoadMiddleware): LoadMiddleware {
  return async function (this: unknown, wrapper, collection, module, ...rest) {
    const node = applicationOfModule(module)?.graph.readOne(wrapper, module, collection);
    if (node !== undefined) checkMiddleware(node);
    return original.call(this, wrapper, collection, module, ...rest);
  };
}
