import type { Method } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import { PlanBuilder } from '../../plan/plan-builder.js';
import { read, type Subject, type Surroundings } from '../../plan/plan.js';
import type { Transport } from '../../run/contracts.js';
import { enter } from '../../run/enter.js';
import { execute } from '../../run/execute.js';
import type { Action, Attempt, RunnablePlan } from '../../run/execution.js';
import { borrowingFrom } from '../../run/live/lookup.js';
import type { Application } from '../container/application.js';
import { contextOfType } from '../container/execution-context.js';
import { ContextScope } from '../container/request-scope.js';

/** A call that no pipeline of Nest's surrounds: it has no guards, interceptors, pipes or filters. */
export interface DirectCall {
  readonly subject: Subject;
  /** Opened first, without being handed to the callback. */
  readonly named: readonly ProviderNode[];
  /** The provider of an instance that exists already, and whose live handles the call may use. */
  readonly reached?: ProviderNode;
  /** Handed to the callback. */
  readonly wanted: readonly ProviderNode[];
  /** What `INQUIRER` names for those. */
  readonly inquirer?: ProviderNode;
}

/** Plans a call. Given a `caller`, the plan reuses what that frame has, and serves for that frame alone. */
export function planCall(application: Application, call: DirectCall, caller?: Attempt): RunnablePlan {
  const builder = new PlanBuilder<Action>(caller === undefined ? application : joining(caller, application));
  builder.skip(application.skippedFor(call.subject));
  for (const node of call.named) builder.need(node);
  if (call.reached !== undefined) builder.reach(call.reached);
  const inputs = call.wanted.map((node) => builder.need(node, call.inquirer));
  builder.stage('handler', [call.subject.name], ({ execution, values }) =>
    execution.proceed?.(...inputs.map((input) => read(input, values))),
  );
  return builder.finish(call.subject);
}

/** These two built-in values stand for the joined execution itself, so they are never the caller's. */
function joining(caller: Attempt, application: Application): Surroundings {
  const { handleFor, borrow } = borrowingFrom(caller, application);
  return {
    handleFor,
    borrow: (node) => (node.kind === 'info' || node.kind === 'module-ref' ? undefined : borrow?.(node)),
  };
}

interface CallOptions {
  readonly signal?: AbortSignal;
  readonly caller?: Attempt;
  /** What differs from a call whose request is its first argument. */
  readonly transport?: Partial<Transport>;
}

/** Runs a planned call. `args[0]` is what `REQUEST` injects, unless the call joins a `caller` or its `transport` differs. */
export function runCall(
  application: Application,
  plan: RunnablePlan,
  args: readonly unknown[],
  callback: Method,
  { signal, caller, transport: differences }: CallOptions = {},
): Promise<unknown> {
  const transport: Transport = {
    scopeOf: ([request]) => ContextScope.fresh(application, request),
    contextOf: contextOfType(plan.kind),
    watch(_, leave) {
      if (signal?.aborted) leave();
      signal?.addEventListener('abort', leave);
      return () => signal?.removeEventListener('abort', leave);
    },
    ...differences,
  };
  const entry = { kind: plan.kind, args, joined: caller !== undefined, follows: transport.follows };
  return enter(application.hooks, entry, () =>
    execute({ runtime: application, plan, transport }, args, callback, caller),
  );
}
