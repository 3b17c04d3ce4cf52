import type { ContextId } from '@nestjs/core';
import { type Method, postponementOf } from '../../../../../common/src/index.js';
import type { ProviderNode } from '../../../graph/provider-node.js';
import type { Attempt } from '../../../run/execution.js';
import type { Application } from '../../container/application.js';
import { contextOfType } from '../../container/execution-context.js';
import { ContextScope } from '../../container/request-scope.js';
import { frameOf } from '../../container/seams/module-ref.seam.js';
import { HandlerMethod, reachesProviders } from '../handler-method.js';
import { type DirectCall, planCall, runCall } from '../standalone.js';
import { following, isTooLate, unplannedCaller, unplannedRequest } from './callers.js';
import { buildIn, openingFor, withRequest } from './own-scope.js';

/** The request scope that the package would give one call. */
export interface MessageScope {
  /** What `REQUEST` injects. */
  readonly request: unknown;
  readonly contextId?: () => ContextId;
  /** Whether the application has asked for this very scope, as with an `AsyncContext`. */
  readonly isChosen?: boolean;
}

/** A listener, or the handler of a command or query: it joins its caller's execution while that is running. */
export class JoiningHandler {
  /** Whether it would have a plan, if no provider left it out. */
  readonly #mayJoin: boolean;
  readonly #postpone: ReturnType<typeof postponementOf>;

  private constructor(readonly method: HandlerMethod) {
    const { application, host, key } = method;
    this.#mayJoin = !method.runsItself && (application.always.length > 0 || reachesProviders(host, key));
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
  call(args: readonly unknown[], scope: MessageScope): unknown {
    const postpone = this.#postpone;
    if (postpone === undefined) return this.#callNow(args, scope);
    return new Promise((resolve) => resolve(postpone(() => this.#callNow(args, scope))));
  }

  #callNow(args: readonly unknown[], scope: MessageScope): unknown {
    return this.needsExecution ? this.#run(args, scope) : this.method.invoke(this.method.host.source.instance(), args);
  }

  async #run(args: readonly unknown[], scope: MessageScope): Promise<unknown> {
    const { application, plan } = this.method;
    const frame = frameOf(application);
    // What the caller did so far is being undone, so the rest of its work must not be stored by itself.
    if (frame?.abandoned !== undefined) throw frame.abandoned;
    const scopeOf = (): ContextScope => scopeFor(application, scope);
    const caller = frame ?? (scope.isChosen ? undefined : unplannedRequest(application, plan));
    if (caller === undefined) {
      const nobody = unplannedCaller(application, plan, args, { scopeOf, contextOf: contextOfType(plan.kind) });
      return runCall(application, plan, args, this.method.callback(args), { caller: nobody });
    }

    const [call, callback] = this.#forRequest(args, scope);
    if (frame === undefined || !isTooLate(frame, plan)) {
      return runCall(application, planCall(application, call, caller), args, callback, { caller });
    }
    return runCall(application, planCall(application, call), args, callback, {
      transport: { scopeOf, ...following(frame) },
    });
  }

  /** What to plan, and what to call at the plan's end, where the providers have the scope of the calling request. */
  #forRequest(args: readonly unknown[], scope: MessageScope): [DirectCall, Method] {
    const { application, host, call } = this.method;
    const callback = this.method.callback(args);
    if (!host.scoped) return [call, callback];
    if (!scope.isChosen) return [{ ...call, wanted: [withRequest(host, scope.request)] }, callback];
    const buildAndCall = async (): Promise<unknown> => {
      const { instance } = await buildIn(
        scopeFor(application, scope),
        application,
        frameOf(application) as Attempt,
        host,
      );
      return callback(instance);
    };
    return [openingFor(call, host), buildAndCall];
  }
}

function scopeFor(application: Application, { request, contextId }: MessageScope): ContextScope {
  const id = contextId?.();
  if (id === undefined) return ContextScope.fresh(application, request);
  return ContextScope.behind(id) ?? new ContextScope(application, id, request);
}
