import type { ContextId } from '@nestjs/core';
import type { ExecutionKind, Method } from '../../../../common/src/index.js';
import { liveTargets } from '../../graph/live-targets.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import { PlanBuilder } from '../../plan/plan-builder.js';
import { constant, read } from '../../plan/plan.js';
import type { Transport } from '../../run/contracts.js';
import { execute, type Route } from '../../run/execute.js';
import type { Action, RunnablePlan } from '../../run/execution.js';
import type { Application } from '../container/application.js';
import { decorated, namedProviders, subjectOf, tokensNamedFor } from '../container/named-providers.js';
import { needsExecution, reachesLive, type Skipped } from '../container/providers/skipping.js';
import { sourceOf } from '../container/providers/wrapper-source.js';
import { hasContextIdStrategy } from '../container/request-scope.js';
import type { PipelineCreator, Wrapper } from '../patch/internals.js';
import { watchEnhancers } from './enhancer-changes.js';
import { HandlerCall } from './stages/handler-call.js';
import { awaitHandover, beginHandover, endHandover } from './stages/handover.js';
import { opensProviders, PipelineStages } from './stages/pipeline-stages.js';
import { type Enhancers, recording } from './stages/recording.js';
import { standInContext } from './stand-in.js';

/** One handler, and what its transport adds to the common way of planning it. */
export interface PipelineSpec<Creator extends PipelineCreator, Built> {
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
  readonly force?: boolean;
  /** Whether the handler replies through `@Res()`, `@Next()` or `@Ack()`. */
  readonly answersItself?: boolean;
  /** Whether stock Nest builds its pipeline anew for each call. That is so by default where the host is scoped. */
  readonly perCall?: boolean;
  /** An instance of a scoped host that the caller has had Nest build, with its enhancers. */
  readonly given?: { readonly instance: object; readonly contextId: ContextId };
  /** The function that has the handler's decorators, if `callback` does not. */
  readonly declared?: Method;
  /** A plan that this one takes the place of. */
  readonly replaces?: RunnablePlan;
  /** Has Nest build the handler's pipeline, as for a singleton, from these in place of the real ones. */
  create(creator: Creator, callback: Method, contextId: ContextId): Built;
  transport(found: Enhancers): Transport;
  /** Calls the handler on an instance that the plan has built. By default that is its method `methodName`. */
  invoke?(instance: object, args: unknown[]): unknown;
  /** Sees each execution's outcome before Nest does. */
  settle?(outcome: Promise<unknown>, args: readonly unknown[]): Promise<unknown>;
}

export interface Pipeline<Built> {
  readonly plan: RunnablePlan;
  /** What `create` has made, for the enhancers that stock Nest would use on a call that came now. */
  current(): Built;
}

/**
 * Builds a handler's pipeline with its plan where Nest would run guards, interceptors and pipes. Nest keeps the two
 * ends: the reply and the filters. Returns nothing for a handler that should stay on Nest's own path.
 */
export function planPipeline<Creator extends PipelineCreator, Built>(
  spec: PipelineSpec<Creator, Built>,
): Pipeline<Built> | undefined {
  const host = spec.application.graph.nodeOf(spec.host);
  const first = host && build(spec, host);
  if (host === undefined || first === undefined) return undefined;
  const { config } = spec.creator.guardsContextCreator;
  if (config === undefined || !(spec.perCall ?? host.scoped)) return { plan: first.plan, current: () => first.built };

  let latest = first;
  let isCurrent = watchEnhancers(config, decorated(first.plan));
  const current = (): Built => {
    if (isCurrent()) return latest.built;
    latest = build({ ...spec, force: true, replaces: latest.plan }, host) as typeof first;
    isCurrent = watchEnhancers(config, decorated(first.plan));
    return latest.built;
  };
  return { plan: first.plan, current };
}

function build<Creator extends PipelineCreator, Built>(
  spec: PipelineSpec<Creator, Built>,
  host: ProviderNode,
): { built: Built; plan: RunnablePlan } | undefined {
  const { application, callback, methodName, kind, given } = spec;
  const instance = given?.instance ?? (spec.host.instance as object);
  const subject = { ...subjectOf(kind, host, instance, methodName), handler: spec.declared ?? callback };
  application.handlers.add(subject, methodName, spec);
  if (!application.mayPlan && tokensNamedFor(subject).length === 0) return undefined;

  const buildsHost = host.scoped && given === undefined;
  const call = new HandlerCall(subject.name, callback, ({ values, parameters }, args) => {
    if (!buildsHost) return callback.apply(instance, parameters ?? args);
    const self = read(hostInput, values) as Record<string, Method>;
    return spec.invoke ? spec.invoke(self, parameters ?? args) : self[methodName](...(parameters ?? args));
  });
  const isHttp = kind === 'http' || kind === 'sse';
  const found: Enhancers = { guards: [], interceptors: [], pipes: [], parameters: [] };
  const creator = recording(spec.creator, callback, found, {
    guards: isHttp ? (args) => beginHandover(args, () => execute(route, args)) : undefined,
    intercept(args, called, next) {
      // Nest's call of an HTTP handler adds nothing, unless it has interceptors or a tracer has wrapped the callback.
      const proceed = isHttp && called === call.standIn && found.interceptors.length === 0 ? called : next;
      const outcome = isHttp && found.guards.length > 0 ? endHandover(args, proceed) : execute(route, args, proceed);
      return spec.settle === undefined ? outcome : spec.settle(outcome, args);
    },
  });
  const built = spec.create(creator, call.standIn, given?.contextId ?? standInContext(application, spec.host));

  const named = namedProviders(application, subject, sourceOf(host).module);
  const skipped = application.skippedFor(subject);
  const reachesAny = named.length > 0 || reachesProviders(application, host, found, skipped);
  const isCompiled = buildsHost && application.settings.compileRequestScope && !host.source.isDurable();
  if (!reachesAny && !isCompiled && !spec.force) return undefined;

  const builder = new PlanBuilder<Action>(application);
  builder.skip(skipped);
  const stages = new PipelineStages(builder, { ...spec, host, instance, subject, skipped });
  // In stock Nest such a request has its context id, and a strategy's payload, before any guard sees it.
  const isScoped = given !== undefined || (spec.perCall ?? host.scoped);
  if (isScoped && (!isHttp || mayAskForContextId(application, spec.creator, found))) builder.needContextId();
  // With no provider to keep closed, constructors run first as in stock Nest, where any of them may refuse the request.
  const buildsFirst = buildsHost && (!reachesAny || keepsStockOrder(application, host));
  builder.withholding(application.onlyAroundHandler, () => {
    if (buildsFirst) {
      builder.need(host);
      stages.addUnusedDependencies();
    }
    if (given !== undefined) for (const enhancer of host.enhancers) builder.reach(enhancer);
    stages.addGuards(found.guards);
    if (isHttp && found.guards.length > 0) builder.stage('handover', [], awaitHandover);
    stages.addInterceptors(found.interceptors);
    stages.addPipes(found.pipes, found.parameters);
  });
  for (const node of named) builder.need(node);
  if (!buildsHost) builder.reach(host);
  const hostInput = buildsHost ? builder.need(host) : constant(instance);
  if (buildsHost && !buildsFirst) stages.addUnusedDependencies();
  builder.stage('handler', [subject.name], call.action);

  const route: Route = { runtime: application, plan: builder.finish(subject), transport: spec.transport(found) };
  application.list(route.plan, spec.replaces);
  return { built, plan: route.plan };
}

/** Making the id costs a twentieth of a bare request, so a route on which nothing could use it goes without. */
function mayAskForContextId(application: Application, creator: PipelineCreator, found: Enhancers): boolean {
  const filters = creator.guardsContextCreator.config?.getGlobalFilters() ?? [];
  // The type of a custom parameter decorator is a text.
  const parameters = found.parameters.filter(({ type, pipes }) => typeof type === 'string' || pipes.length > 0);
  const enhancers = [found.guards, found.interceptors, found.pipes, filters, parameters];
  return application.injectsModuleRef || hasContextIdStrategy() || enhancers.some((list) => list.length > 0);
}

function keepsStockOrder({ onlyAroundHandler }: Application, host: ProviderNode): boolean {
  return onlyAroundHandler.size > 0 && !host.needsPlan && liveTargets(host).every((it) => onlyAroundHandler.has(it));
}

function reachesProviders(application: Application, host: ProviderNode, found: Enhancers, skipped: Skipped): boolean {
  if (needsExecution(host, skipped)) return true;
  if (host.enhancers.some((node) => node.scoped && reachesLive(node, skipped))) return true;
  const enhancers = [found.guards, found.interceptors, found.pipes, ...found.parameters.map((it) => it.pipes)];
  return enhancers.flat().some((enhancer) => opensProviders(application, enhancer, skipped));
}
