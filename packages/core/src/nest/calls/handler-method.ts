import { type ListedHandler, type Method, postponementOf } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Subject } from '../../plan/plan.js';
import type { RunnablePlan } from '../../run/execution.js';
import type { Application } from '../container/application.js';
import { namedProviders, subjectOf, tokensNamedFor } from '../container/named-providers.js';
import { needsExecution, NONE_SKIPPED } from '../container/providers/skipping.js';
import { sourceOf } from '../container/providers/wrapper-source.js';
import { ContextScope } from '../container/request-scope.js';
import { startsOwnExecution } from './run-in-execution-marks.js';
import { type DirectCall, planCall, runCall } from './standalone.js';

/** A provider's method that a package calls directly, with no guards, interceptors, pipes or filters around it. */
export class HandlerMethod {
  readonly call: DirectCall;
  readonly plan: RunnablePlan;
  /** Whether it has an execution. Otherwise it stays on its package's own path. */
  readonly isPlanned: boolean;
  /** Whether it has `@RunInExecution()`, which gives it an execution and shows it to the observers. */
  readonly runsItself: boolean;
  readonly #listed: ListedHandler;

  private constructor(
    readonly application: Application,
    readonly host: ProviderNode,
    readonly key: string,
    kind: Subject['kind'],
  ) {
    const subject = subjectOf(kind, host, host.source.instance() as object, key);
    const named = namedProviders(application, subject, sourceOf(host).module);
    this.#listed = application.handlers.add(subject, key, { joinsCaller: kind === 'standalone' });
    this.call = host.scoped ? { subject, named, wanted: [host] } : { subject, named, reached: host, wanted: [] };
    this.plan = planCall(application, this.call);
    // Only a plan can build a scoped listener at a later time than its package would.
    const isBuiltLate = host.scoped && postponementOf(subject.handler) !== undefined;
    this.runsItself = startsOwnExecution(host.source.instance() as object, key);
    this.isPlanned =
      !this.runsItself && (isBuiltLate || named.length > 0 || needsExecution(host, application.skippedFor(subject)));
    if (this.isPlanned) application.list(this.plan);
  }

  /** Lists the method as a handler. Returns nothing for one that neither a provider nor an observer has to do with. */
  static of(
    application: Application,
    host: ProviderNode | undefined,
    key: string,
    kind: 'job' | 'standalone',
  ): HandlerMethod | undefined {
    const instance = host?.source.instance() as Record<string, unknown> | undefined;
    if (host === undefined || typeof instance?.[key] !== 'function') return undefined;
    const isPostponed = postponementOf(instance[key]) !== undefined;
    if (startsOwnExecution(instance, key) && !isPostponed) return undefined;
    const matters = application.always.length > 0 || application.handlers.observers.length > 0 || isPostponed;
    return matters || reachesProviders(host, key) ? new HandlerMethod(application, host, key, kind) : undefined;
  }

  /** What the application's observers need in the place of `method`, which stands for this one. */
  observed(method: Method): Method {
    return this.application.handlers.observed(this.#listed, method);
  }

  /** Calls the method on `instance`, with nothing but the observers around it. */
  invoke(instance: unknown, args: readonly unknown[]): unknown {
    const call = (): unknown => (instance as Record<string, Method>)[this.key](...args);
    return this.runsItself ? call() : this.application.handlers.call(this.#listed, call);
  }

  /** What the plan's last step calls. It is handed the instance, unless that is a singleton. */
  callback(args: readonly unknown[]): Method {
    return (instance = this.host.source.instance()) => this.invoke(instance, args);
  }

  /** Calls the method in an execution that shares nothing with the code around it. */
  run(
    args: readonly unknown[],
    { request, signal }: { request?: unknown; signal?: AbortSignal } = {},
  ): Promise<unknown> {
    const { application, plan } = this;
    const scopeOf = (): ContextScope => ContextScope.fresh(application, request);
    return runCall(application, plan, args, this.callback(args), { signal, transport: { scopeOf } });
  }
}

/** Whether the method's own class or decorators ask for a provider that only an execution has. */
export function reachesProviders(host: ProviderNode, key: string, skipped = NONE_SKIPPED): boolean {
  const named = tokensNamedFor(subjectOf('job', host, host.source.instance() as object, key));
  return needsExecution(host, skipped) || named.length > 0;
}
