import type { Method } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Subject } from '../../plan/plan.js';
import type { RunnablePlan } from '../../run/execution.js';
import type { Application } from '../container/application.js';
import { namedProviders, subjectOf, tokensNamedFor } from '../container/named-providers.js';
import { sourceOf } from '../container/providers/wrapper-source.js';
import { ContextScope } from '../container/request-scope.js';
import { startsOwnExecution } from './run-in-execution-marks.js';
import { type Call, planCall, runCall } from './standalone.js';

/** A provider's method that a package calls directly, with no guards, interceptors, pipes or filters around it. */
export class HandlerMethod {
  readonly call: Call;
  readonly plan: RunnablePlan;

  private constructor(
    readonly application: Application,
    readonly host: ProviderNode,
    private readonly key: string,
    kind: Subject['kind'],
  ) {
    const subject = subjectOf(kind, host, host.source.instance() as object, key);
    const named = namedProviders(application, subject, sourceOf(host).module);
    this.call = host.scoped ? { subject, named, wanted: [host] } : { subject, named, reached: host, wanted: [] };
    this.plan = planCall(application, this.call);
    application.list(this.plan);
  }

  /** Plans the method, unless it should stay on its package's own path. */
  static plan(
    application: Application,
    host: ProviderNode | undefined,
    key: string,
    { kind }: { kind: Subject['kind'] },
  ): HandlerMethod | undefined {
    const instance = host?.source.instance() as Record<string, unknown> | undefined;
    if (host === undefined || typeof instance?.[key] !== 'function') return undefined;
    if (startsOwnExecution(instance, key)) return undefined;
    const needed = application.always.length > 0 || reachesProviders(host, key);
    return needed ? new HandlerMethod(application, host, key, kind) : undefined;
  }

  /** What the plan's last step calls. It is handed the instance, unless that is a singleton. */
  callback(args: readonly unknown[]): Method {
    return (instance = this.host.source.instance()) => instance[this.key](...args);
  }

  /** Calls the method in an execution that shares nothing with the code around it. */
  run(
    args: readonly unknown[],
    { request, signal }: { request?: unknown; signal?: AbortSignal } = {},
  ): Promise<unknown> {
    const { application, plan } = this;
    const scopeOf = (): ContextScope => ContextScope.fresh(application, request);
    return runCall(application, plan, args, this.callback(args), { signal, scopeOf });
  }
}

/** Whether the method's own class or decorators ask for a provider that only an execution has. */
export function reachesProviders(host: ProviderNode, key: string): boolean {
  const named = tokensNamedFor(subjectOf('job', host, host.source.instance() as object, key));
  return host.needsPlan || host.reachesLive || named.length > 0;
}
