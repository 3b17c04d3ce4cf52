import type { Type } from '@nestjs/common';
import type { ContextId } from '@nestjs/core';
import { type ExecutionKind, type Method, namedTokens } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import { PlanBuilder } from '../../plan/plan-builder.js';
import { constant, read, type Subject } from '../../plan/plan.js';
import type { Transport } from '../../run/contracts.js';
import { enter } from '../../run/enter.js';
import { execute, type Route } from '../../run/execute.js';
import type { Action, Attempt, RunnablePlan } from '../../run/execution.js';
import type { Application } from '../container/application.js';
import { namedProviders } from '../container/named-providers.js';
import { sourceOf } from '../container/providers/wrapper-source.js';
import type { Parameter, PipelineCreator, Wrapper } from '../patch/internals.js';
import { derive, expectMembers, unknownShape } from '../patch/seam.js';
import { opensProviders, PipelineStages } from './pipeline-stages.js';
import { standInContext } from './stand-in.js';

/** What Nest found for a handler while it built the pipeline. */
export interface Enhancers {
  guards: readonly object[];
  interceptors: readonly object[];
  pipes: readonly object[];
  parameters: readonly Parameter[];
}

/** One handler, and what its transport adds to the common way of planning it. */
export interface PipelineSpec<Creator extends PipelineCreator> {
  readonly application: Application;
  /** The controller, resolver or gateway. */
  readonly host: Wrapper;
  readonly methodName: string;
  readonly callback: Method;
  readonly kind: ExecutionKind;
  /** What `ExecutionContext.getType()` gives. */
  readonly contextType: string;
  readonly creator: Creator;
  /** Whether to plan it even if it reaches no provider. */
  readonly force: boolean;
  /** Has Nest build the handler's pipeline, as for a singleton, from these in place of the real ones. */
  create(creator: Creator, callback: Method, contextId: ContextId): Method;
  transport(found: Enhancers): Transport;
  /** A step for the point where the guards have passed. */
  afterGuards?(found: Enhancers): Action | undefined;
  onPipesRejected?(args: readonly unknown[]): void;
  /** Sees each execution's outcome before Nest does. */
  settle?(outcome: Promise<unknown>, args: readonly unknown[]): Promise<unknown>;
}

/** Runs an execution, given Nest's arguments, the callback that its pipeline holds, and its call of that callback. */
type Start = (args: readonly unknown[], called: Method, next: Method) => Promise<unknown>;

/** Passes the frame to the stand-in callback, which Nest calls synchronously. */
let calling: Attempt | undefined;

/**
 * Builds a handler's pipeline once, with its plan where Nest would run guards, interceptors and pipes. Nest keeps the
 * two ends: the reply and the filters. Returns nothing for a handler that should stay on Nest's own path.
 */
export function planPipeline<Creator extends PipelineCreator>(
  spec: PipelineSpec<Creator>,
): { handler: Method; plan: RunnablePlan } | undefined {
  const { application, creator, callback, methodName, kind } = spec;
  const host = application.graph.nodeOf(spec.host);
  const instance = spec.host.instance as object;
  const type = instance.constructor as Type;
  if (host === undefined || !(application.mayPlan || namedTokens(type).length + namedTokens(callback).length > 0)) {
    return undefined;
  }

  const standIn = function (...args: unknown[]): unknown {
    if (calling === undefined)
      throw unknownShape(`the call of ${subject.name}, which something has made asynchronous,`);
    const { values, parameters } = calling;
    const self = read(hostInput, values) as Record<string, Method>;
    return (host.scoped ? self[methodName] : callback).apply(self, parameters ?? args);
  };
  // Nest reads the handler's metadata from the callback, and `Reflect.getMetadata` follows prototypes.
  Object.defineProperty(Object.setPrototypeOf(standIn, callback), 'name', { value: callback.name });

  const start: Start = (args, called, next) => {
    // Nest's call of an HTTP handler adds nothing, unless it has interceptors or a tracer has wrapped the callback.
    const isBare = called === standIn && spec.contextType === 'http' && found.interceptors.length === 0;
    const outcome = execute(route, args, isBare ? standIn : next);
    return spec.settle === undefined ? outcome : spec.settle(outcome, args);
  };
  const found: Enhancers = { guards: [], interceptors: [], pipes: [], parameters: [] };
  const contextId = standInContext(application, spec.host, creator.guardsContextCreator?.config);
  const handler = spec.create(recording(creator, callback, found, start), standIn, contextId);

  const subject: Subject = { kind, name: `${type.name}.${methodName}`, type, handler: callback };
  const named = namedProviders(application, subject, sourceOf(host).module);
  if (!spec.force && named.length === 0 && !needsPlan(application, host, found)) return undefined;

  const builder = new PlanBuilder<Action>(application);
  const stages = new PipelineStages(builder, { ...spec, host, instance });
  stages.addGuards(found.guards);
  const afterGuards = spec.afterGuards?.(found);
  if (afterGuards !== undefined) builder.stage('headers', [], afterGuards);
  stages.addInterceptors(found.interceptors);
  stages.addPipes(found.pipes, found.parameters);
  for (const node of named) builder.need(node);
  if (!host.scoped) builder.reach(host);
  const hostInput = host.scoped ? builder.need(host) : constant(instance);
  builder.stage('handler', [subject.name], callThroughNest);

  const route: Route = { runtime: application, plan: builder.finish(subject), transport: spec.transport(found) };
  application.plans.push(route.plan);
  return { handler, plan: route.plan };
}

/** Puts a finished handler, planned or not, inside the application's entry hooks. */
export function withEntryHooks({ hooks }: Application, kind: ExecutionKind, handler: Method): Method {
  if (hooks.length === 0) return handler;
  return (...args: unknown[]) => enter(hooks, { kind, args, joined: false }, () => handler(...args));
}

function callThroughNest(frame: Attempt): unknown {
  const before = calling;
  calling = frame;
  try {
    return frame.execution.proceed?.();
  } finally {
    calling = before;
  }
}

function needsPlan(application: Application, host: ProviderNode, found: Enhancers): boolean {
  if (host.needsPlan || host.reachesLive) return true;
  if (host.enhancers.some((node) => node.scoped && node.reachesLive)) return true;
  if (host.scoped && application.settings.compileRequestScope && !host.source.isDurable()) return true;
  const enhancers = [found.guards, found.interceptors, found.pipes, ...found.parameters.map((it) => it.pipes)];
  return enhancers.flat().some((enhancer) => opensProviders(application, enhancer));
}

/** A creator that notes the enhancers instead of wiring them in, and whose pipeline calls `start`. */
function recording<Creator extends PipelineCreator>(
  creator: Creator,
  callback: Method,
  found: Enhancers,
  start: Start,
): Creator {
  expectMembers(creator, creator.constructor.name, [
    'contextUtils',
    'createGuardsFn',
    'createPipesFn',
    'guardsContextCreator',
    'interceptorsConsumer',
    'interceptorsContextCreator',
  ]);
  const { contextUtils, interceptorsConsumer, interceptorsContextCreator } = creator;
  expectMembers(interceptorsConsumer, 'InterceptorsConsumer', ['createContext']);
  return derive(creator, {
    contextUtils: derive(contextUtils, {
      getContextFactory: (type: string, instance: object) => contextUtils.getContextFactory(type, instance, callback),
    }),
    createGuardsFn(guards: object[]): null {
      found.guards = guards;
      return null;
    },
    createPipesFn(pipes: object[], parameters: Parameter[]): null {
      Object.assign(found, { pipes, parameters });
      return null;
    },
    interceptorsContextCreator: derive(interceptorsContextCreator, {
      create: (...args: unknown[]) => (found.interceptors = interceptorsContextCreator.create(...args)),
    }),
    interceptorsConsumer: derive(interceptorsConsumer, {
      intercept: (_interceptors: unknown, args: unknown[], _instance: unknown, called: Method, next: Method) =>
        start(args, called, next),
    }),
  });
}
