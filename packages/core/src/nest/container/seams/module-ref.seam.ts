import { Scope, type Type } from '@nestjs/common';
import { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import { type ContextId, type ModuleRef, REQUEST } from '@nestjs/core';
import { Injector } from '@nestjs/core/injector/injector.js';
import { Module } from '@nestjs/core/injector/module.js';
import { OutsideExecutionError } from '../../../../../common/src/index.js';
import type { ProviderNode } from '../../../graph/provider-node.js';
import type { Surroundings } from '../../../plan/plan.js';
import type { Attempt } from '../../../run/execution.js';
import { currentFrame } from '../../../run/live/ambient.js';
import { createLiveHandle } from '../../../run/live/live-handle.js';
import { lookUp } from '../../../run/live/lookup.js';
import type { NestInjector, NestModule, Wrapper } from '../../patch/internals.js';
import { patch } from '../../patch/seam.js';
import type { Application } from '../application.js';
import { sourceOf } from '../providers/wrapper-source.js';
import { ContextScope } from '../request-scope.js';
import { applicationOfModule } from './injector.seam.js';

type Resolve = (this: ModuleRef, token: unknown, contextId?: ContextId, options?: object) => Promise<unknown>;
type Create = (this: ModuleRef, type: Type, contextId?: ContextId) => Promise<unknown>;
type CreateType = (this: NestModule) => Type<ModuleRef>;

/** Makes `ModuleRef.resolve` and `create` give the running execution's instances. */
export function patchModuleRef(): void {
  patch<CreateType>(
    Module,
    'createModuleReferenceType',
    (original) =>
      function () {
        const type = original.call(this);
        patch<Resolve>(type, 'resolve', (resolve) => defaultToExecution(resolve, this));
        patch<Create>(type, 'create', (create) => createInExecution(create, this));
        return type;
      },
  );
  patch(Injector, 'loadPerContext', resolveInExecution);
}

/** The frame of `application` in which the calling code runs. */
export function frameOf(application: Application | undefined): Attempt | undefined {
  const frame = currentFrame();
  return frame?.execution.runtime === application ? frame : undefined;
}

function defaultToExecution(original: Resolve, module: NestModule): Resolve {
  return function (token, contextId, options) {
    const application = applicationOfModule(module);
    const frame = contextId === undefined ? frameOf(application) : undefined;
    if (application === undefined || frame === undefined || frame.ended) {
      return original.call(this, token, contextId, options);
    }
    // A transient provider still gives a new instance on each call.
    const node = application.graph.visibleFrom(module, token) ?? application.graph.anywhere(token).at(0);
    // So does all that an existing application resolved before its handlers had executions.
    const isAsInStock = application.onlyAroundHandler.size > 0 && !node?.needsPlan && !node?.reachesLive;
    const scope = node?.scope === 'transient' || isAsInStock ? undefined : (frame.execution.scope as ContextScope);
    return original.call(this, token, scope?.contextId, options);
  };
}

function resolveInExecution(original: NestInjector['loadPerContext']): NestInjector['loadPerContext'] {
  return function (this: unknown, instance, module, collection, contextId, wrapper) {
    const application = applicationOfModule(module);
    const node = application?.usesExecutions
      ? application.graph.nodeOf(wrapper ?? collection.get((instance as object).constructor))
      : undefined;
    if (application === undefined || !node?.needsPlan) {
      return original.call(this, instance, module, collection, contextId, wrapper);
    }
    return lookUpFor(application, node, contextId);
  };
}

function createInExecution(original: Create, module: NestModule): Create {
  const nodes = new WeakMap<Type, ProviderNode>();
  return function (type, contextId) {
    const application = applicationOfModule(module);
    if (!application?.isLoaded || !application.usesExecutions || typeof type !== 'function' || !type.prototype) {
      return original.call(this, type, contextId);
    }
    const node = nodes.get(type) ?? application.graph.readDetached(asTransient(type, module), module);
    nodes.set(type, node);
    if (node.needsPlan) return lookUpFor(application, node, contextId);
    const frame = node.reachesLive && !node.scoped ? frameOf(application) : undefined;
    if (frame === undefined || frame.ended) return original.call(this, type, contextId);
    return lookUp(frame, node, fallingBackOn(frame, application));
  };
}

/** An execution that began before the application had any live handle cannot be found through the async context. */
function fallingBackOn(frame: Attempt, application: Application): Surroundings {
  return {
    handleFor(node) {
      application.ambient = true;
      return createLiveHandle(node, () => currentFrame() ?? frame);
    },
  };
}

function asTransient(type: Type, host: NestModule): Wrapper {
  const instance: unknown = Object.create(type.prototype);
  const settings = { token: type, name: type.name, metatype: type, scope: Scope.TRANSIENT, instance, host };
  return new InstanceWrapper(settings as object) as unknown as Wrapper;
}

function lookUpFor(application: Application, node: ProviderNode, contextId: ContextId | undefined): Promise<unknown> {
  const around = frameOf(application);
  if (around && (contextId === undefined || standsFor(contextId, around.execution.scope as ContextScope, node))) {
    return lookUp(around, node, fallingBackOn(around, application));
  }
  const running = contextId && ContextScope.behind(contextId)?.executions;
  if (running?.length === 1) return lookUp(running[0].root.innermost, node, application);
  return Promise.reject(new OutsideExecutionError(node.name, around && 'for the context id that was given'));
}

/** Whether an id is that of `scope`, or carries nothing that would make `node` another request's. */
function standsFor(contextId: ContextId, scope: ContextScope, node: ProviderNode): boolean {
  const behind = ContextScope.behind(contextId);
  if (behind !== undefined) return behind === scope;
  const requests = scope.application.container.getInternalCoreModuleRef()?.providers.get(REQUEST);
  const request = requests?.values.get(contextId)?.instance;
  if (request !== undefined) return request === scope.request;
  if (contextId.getParent !== undefined) return false;

  const used = new Set([node]);
  for (const { dependencies } of used) for (const { target } of dependencies) if (target?.scoped) used.add(target);
  return [...used].every((it) => it.kind === 'request' || !sourceOf(it).wrapper.values.get(contextId)?.isResolved);
}
