import { type ContextId, REQUEST } from '@nestjs/core';
import { type Method, postponementOf } from '../../../../common/src/index.js';
import { ProviderNode } from '../../graph/provider-node.js';
import type { Transport } from '../../run/contracts.js';
import { type Attempt, Execution, type RunnablePlan } from '../../run/execution.js';
import type { Application } from '../container/application.js';
import { contextOfType } from '../container/execution-context.js';
import { ContextScope } from '../container/request-scope.js';
import { frameOf } from '../container/seams/module-ref.seam.js';
import { derive } from '../patch/seam.js';
import { HandlerMethod, reachesProviders } from './handler-method.js';
import { planCall, runCall } from './standalone.js';

/** The request scope that the package would give one call. */
export interface Origin {
  /** What `REQUEST` injects. */
  readonly request: unknown;
  readonly contextId?: () => ContextId;
}

/** A listener, or the handler of a command or query: it joins its caller's execution while that is running. */
export class JoiningHandler {
  /** Whether it would have a plan, if no provider left it out. */
  readonly #mayJoin: boolean;
  readonly #postpone: ReturnType<typeof postponementOf>;

  private constructor(readonly method: HandlerMethod) {
    const { application, host, key } = method;
    this.#mayJoin = application.always.length > 0 || reachesProviders(host, key);
    this.#postpone = postponementOf(method.plan.handler);
    application.ambient ||= this.#mayJoin || method.isPlanned;
  }

  /** Returns nothing for a handler that its package can be left alone with. */
  static of(application: Application, host: ProviderNode | undefined, key: string): JoiningHandler | undefined {
    const method = HandlerMethod.of(application, host, key, 'standalone');
    const handler = method && new JoiningHandler(method);
    return handler && (handler.#mayJoin || handler.#postpone !== undefined || application.handlers.isObserved)
      ? handler
      : undefined;
  }

  /** Whether a call that is made now needs an execution. A handler that the providers leave out still joins a caller. */
  get needsExecution(): boolean {
    return this.method.isPlanned || (this.#mayJoin && frameOf(this.method.application) !== undefined);
  }

  /** What the package is given in the place of an instance that it has found or built by itself. */
  standInFor(instance: unknown): Record<string, Method> {
    return { [this.method.key]: (...args) => this.method.invoke(instance, args) };
  }

  /** Calls the handler, if its class is a singleton or it `needsExecution`. */
  call(args: readonly unknown[], origin: Origin): unknown {
    const postpone = this.#postpone;
    if (postpone === undefined) return this.#callNow(args, origin);
    return new Promise((resolve) => resolve(postpone(() => this.#callNow(args, origin))));
  }

  #callNow(args: readonly unknown[], origin: Origin): unknown {
    return this.needsExecution ? this.#run(args, origin) : this.method.invoke(this.method.host.source.instance(), args);
  }

  async #run(args: readonly unknown[], { request, contextId }: Origin): Promise<unknown> {
    const { method } = this;
    const { application } = method;
    const scopeOf = (): ContextScope => {
      const id = contextId?.();
      if (id === undefined) return ContextScope.fresh(application, request);
      return ContextScope.behind(id) ?? new ContextScope(application, id, request);
    };
    const callback = method.callback(args);
    const frame = frameOf(application);
    // What the caller did so far is being undone, so the rest of its work must not be stored by itself.
    if (frame?.abandoned !== undefined) throw frame.abandoned;
    if (frame === undefined) {
      return runCall(application, method.plan, args, callback, { caller: unplannedCaller(method, args, scopeOf) });
    }
    if (frame.ended || isClosing(frame, method.plan))
      return runCall(application, method.plan, args, callback, { scopeOf });

    const wanted = method.call.wanted.map((node) => withRequest(node, request));
    return runCall(application, planCall(application, { ...method.call, wanted }, frame), args, callback, {
      caller: frame,
    });
  }
}

/** Stands for a caller that has no execution. It lends nothing, but its transaction and request context carry over. */
function unplannedCaller(
  { application, plan }: HandlerMethod,
  args: readonly unknown[],
  scopeOf: Transport['scopeOf'],
): Attempt {
  const nothing = { ...plan, steps: [], slots: new Map(), needsContextId: false, keepsInstances: false };
  const transport = { scopeOf, contextOf: contextOfType(plan.kind) };
  const execution = new Execution(application, nothing, transport, args, undefined, undefined);
  execution.end();
  return execution.root;
}

/**
 * Whether the call comes from the closing work of a transaction that `plan` needs, which is where commit hooks run.
 * Any other provider's value is still good at that point.
 */
function isClosing({ child, execution }: Attempt, plan: RunnablePlan): boolean {
  if (child === undefined || child.ended) return false;
  const step = execution.plan.steps.find(({ kind, slot }) => kind === 'open' && slot === child.base);
  return step?.kind === 'open' && plan.slots.has(step.node) && isTransaction(step.node);
}

/** Transactions are the only providers that watch their execution. */
export function isTransaction({ dependencies }: ProviderNode): boolean {
  return dependencies.some(({ target }) => target?.kind === 'info');
}

/** Providers see the caller's `REQUEST`, but to the handler's own class the token means its payload or context. */
function withRequest(host: ProviderNode, request: unknown): ProviderNode {
  if (request === undefined || !host.dependencies.some(({ target }) => target?.kind === 'request')) return host;
  const source = derive(host.source, { instance: () => request });
  const target = new ProviderNode(REQUEST, 'REQUEST', host.moduleName, 'value', 'singleton', undefined, source);
  const dependencies = host.dependencies.map((it) => (it.target?.kind === 'request' ? { ...it, target } : it));
  return derive(host, { dependencies, perExecution: true });
}
