import type { ExecutionContext } from '@nestjs/common';
import type { ContextId } from '@nestjs/core';
import type { Observable } from 'rxjs';
import type { Method } from '../../../../../common/src/index.js';
import type { ProviderNode } from '../../../graph/provider-node.js';
import type { RequestScope, Transport } from '../../../run/contracts.js';
import { enter } from '../../../run/enter.js';
import type { RunnablePlan } from '../../../run/execution.js';
import type { Application } from '../../container/application.js';
import { contextOfType } from '../../container/execution-context.js';
import { methodOf } from '../../container/hosts.js';
import { filterSubject } from '../../container/named-providers.js';
import { needsExecution } from '../../container/providers/skipping.js';
import { ContextScope } from '../../container/request-scope.js';
import type { PipelineCreator, Wrapper } from '../../patch/internals.js';
import { derive } from '../../patch/seam.js';
import type { Refuse } from '../entry-hooks.js';
import { planPipeline } from '../pipeline.js';
import { standInContext } from '../stand-in.js';
import { asObservable } from './as-observable.js';
import { Arrivals, type Filters, keyOfMessage, Message, scopeOfMessage } from './message.js';

/** Puts a pipeline inside its exception filters. */
interface FilterProxy {
  create(pipeline: Method, filters: Pick<Filters, 'handle'>, ...options: unknown[]): Method;
}

type PreRequestHook = (context: ExecutionContext, next: () => unknown) => unknown;

/** Nest's `RpcContextCreator` or `WsContextCreator`. */
export interface MessageCreator extends PipelineCreator {
  readonly applicationConfig?: { getGlobalPreRequestHooks?(): PreRequestHook[] };
  readonly rpcProxy?: FilterProxy;
  readonly wsProxy?: FilterProxy;
  readonly exceptionFiltersContext: {
    readonly config?: { getGlobalFilters(): object[] };
    create(instance: unknown, callback: Method, moduleKey: string): Filters;
  };
  create(instance: unknown, callback: Method, moduleKey: string, methodName: string, ...rest: unknown[]): Method;
}

/** A controller or gateway. */
export interface MessageHost {
  readonly application: Application;
  readonly host: Wrapper;
  readonly moduleKey: string;
  readonly creator: MessageCreator;
}

export interface MessageSpec extends MessageHost {
  readonly kind: 'rpc' | 'ws';
  readonly methodName: string;
  /** What Nest's `create` takes after the inquirer's id. */
  readonly options?: readonly unknown[];
  readonly force?: boolean;
  readonly perCall?: boolean;
  readonly answersItself?: boolean;
  readonly watch: Transport['watch'];
  /** Wraps Nest's call of the handler. */
  wrapCall?(args: readonly unknown[], call: Method): Method;
}

export interface PlannedHandler {
  readonly plan: RunnablePlan;
  /** Handles one message, filters included. `openScope` is called at most once. */
  run(args: readonly unknown[], openScope: () => RequestScope): unknown;
}

type Parts = [pipeline: Method, filters: Filters, ...options: unknown[]];

/** Plans a message handler, or returns nothing if it should stay on Nest's own path. */
export function planMessageHandler(spec: MessageSpec): PlannedHandler | undefined {
  const { application, host, moduleKey, methodName, kind, watch, answersItself, options = [] } = spec;
  const proxyKey = kind === 'rpc' ? 'rpcProxy' : 'wsProxy';
  const proxy = spec.creator[proxyKey] as FilterProxy;
  const standIns = standInContext(application, host);
  const arrivals = new Arrivals();

  const planned = planPipeline({
    application,
    host,
    methodName,
    callback: Reflect.get(host.instance as object, methodName),
    kind,
    contextType: kind,
    creator: findingEnhancersIn(spec, standIns),
    force: spec.force || hasExecutingFilter(spec),
    perCall: spec.perCall,
    answersItself,
    create(recording, standIn) {
      let parts!: Parts;
      const creator = derive(claimingArguments(recording, spec, arrivals), {
        [proxyKey]: { create: (...args: Parts) => (parts = args)[0] },
      });
      creator.create(host.instance, standIn, moduleKey, methodName, standIns, host.id, ...options);
      return parts;
    },
    transport: () => ({
      streams: 'to-completion',
      scopeOf: scopeOfMessage,
      keyOf: keyOfMessage,
      contextOf: contextOfType(kind),
      watch,
      answersItself,
    }),
  });
  if (planned === undefined) return undefined;

  const run: PlannedHandler['run'] = (args, openScope) => {
    const [pipeline, filters, ...proxyOptions] = planned.current();
    const message = new Message(openScope, filters);
    const handler = proxy.create((...all) => arrivals.send(message, pipeline, all), message, ...proxyOptions);
    return enter(application.hooks, { kind, args, joined: false }, () => handler(...args));
  };
  return { plan: planned.plan, run };
}

/** The way to the exception filters of a handler that has no plan. `options` are the last arguments of Nest's proxy. */
export function refusingMessage(owner: MessageHost, methodName: string, ...options: unknown[]): Refuse {
  const { application, host, moduleKey, creator } = owner;
  return (error, args) => {
    const { exceptionFiltersContext } = findingEnhancersIn(owner, standInContext(application, host));
    const filters = exceptionFiltersContext.create(host.instance, methodOf(host.instance, methodName), moduleKey);
    const message = new Message(() => ContextScope.fresh(application, args[0]), filters);
    return (creator.rpcProxy ?? creator.wsProxy)?.create(() => Promise.reject(error), message, ...options)(...args);
  };
}

/** Whether a plan opens an execution provider. */
export function opensAny(plan: RunnablePlan): boolean {
  return plan.steps.some((step) => step.kind === 'open');
}

/** A creator that looks every enhancer up under one context id, which early releases of gateways cannot be told. */
export function findingEnhancersIn({ creator, host }: MessageHost, contextId: ContextId): MessageCreator {
  const finders = [
    'guardsContextCreator',
    'interceptorsContextCreator',
    'pipesContextCreator',
    'exceptionFiltersContext',
  ];
  const overrides = finders.map((key) => {
    const finder: { createConcreteContext: Method } = Reflect.get(creator, key);
    function createConcreteContext(this: object, metadata: unknown): unknown {
      return finder.createConcreteContext.call(this, metadata, contextId, host.id);
    }
    return [key, derive(finder, { createConcreteContext })];
  });
  // What Nest caches for a handler refers to the creator, and would bring stand-ins to a handler that has no plan.
  return derive(creator, { ...Object.fromEntries(overrides), handlerMetadataStorage: { get() {}, set() {} } });
}

/** A filter with an execution of its own finds the failed message's request only through a plan. */
function hasExecutingFilter({ application, host, creator }: MessageHost): boolean {
  const globals = creator.exceptionFiltersContext.config?.getGlobalFilters() ?? [];
  const own = (host.getEnhancersMetadata() ?? []).filter((it) => it.subtype === 'filter');
  const executes = (node: ProviderNode | undefined, filter: unknown): boolean =>
    node !== undefined && needsExecution(node, application.skippedFor(filterSubject(node, (filter ?? {}) as object)));
  return (
    globals.some((filter) => executes(application.enhancerNodes.get(filter), filter)) ||
    own.some((filter) => executes(application.graph.nodeOf(filter), filter.instance))
  );
}

function claimingArguments(creator: MessageCreator, { wrapCall }: MessageSpec, arrivals: Arrivals): MessageCreator {
  const { applicationConfig, interceptorsConsumer } = creator;
  const intercept: typeof interceptorsConsumer.intercept = (interceptors, args, instance, callback, call, type) => {
    arrivals.claim(args);
    return interceptorsConsumer.intercept(interceptors, args, instance, callback, wrapCall?.(args, call) ?? call, type);
  };
  const hooks = applicationConfig?.getGlobalPreRequestHooks?.() ?? [];
  if (applicationConfig === undefined || hooks.length === 0) {
    return derive(creator, { interceptorsConsumer: derive(interceptorsConsumer, { intercept }) });
  }

  // Pre-request hooks can put `intercept` off until later, but Nest calls the first of them at once.
  const claimFirst: PreRequestHook = (context, next) => (arrivals.claim(context.getArgs()), next());
  // Under hooks, early releases take the result for an Observable, as it is behind any interceptor.
  const interceptAsStream = async (...args: Parameters<typeof intercept>): Promise<Observable<unknown>> =>
    asObservable(await intercept(...args));
  return derive(creator, {
    applicationConfig: derive(applicationConfig, { getGlobalPreRequestHooks: () => [claimFirst, ...hooks] }),
    interceptorsConsumer: derive(interceptorsConsumer, { intercept: interceptAsStream }),
  });
}
