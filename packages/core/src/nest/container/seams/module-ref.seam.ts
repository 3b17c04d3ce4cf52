import type { Type } from '@nestjs/common';
import type { ContextId, ModuleRef } from '@nestjs/core';
import { Injector } from '@nestjs/core/injector/injector.js';
import { Module } from '@nestjs/core/injector/module.js';
import { OutsideExecutionError } from '../../../../../common/src/index.js';
import type { Attempt } from '../../../run/execution.js';
import { currentFrame } from '../../../run/live/ambient.js';
import { lookUp } from '../../../run/live/lookup.js';
import type { NestInjector, NestModule } from '../../patch/internals.js';
import { patch } from '../../patch/seam.js';
import type { Application } from '../application.js';
import { ContextScope } from '../request-scope.js';
import { applicationOfModule } from './injector.seam.js';

type Resolve = (this: ModuleRef, token: unknown, contextId?: ContextId, options?: object) => Promise<unknown>;
type CreateType = (this: NestModule) => Type<ModuleRef>;

/** Makes `ModuleRef.resolve` give the running execution's instances. */
export function patchModuleRef(): void {
  patch<CreateType>(
    Module,
    'createModuleReferenceType',
    (original) =>
      function () {
        const type = original.call(this);
        patch<Resolve>(type, 'resolve', (resolve) => defaultToExecution(resolve, this));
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
    const scope = node?.scope === 'transient' ? undefined : (frame.execution.scope as ContextScope);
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
    const running = ContextScope.behind(contextId)?.executions;
    const frame = frameOf(application) ?? (running?.length === 1 ? running[0].root.innermost : undefined);
    return frame === undefined
      ? Promise.reject(new OutsideExecutionError(node.name))
      : lookUp(frame, node, application);
  };
}
