import type { EntryHook, Method } from '../../../common/src/index.js';
import type { Transport } from './contracts.js';
import { type Attempt, Execution, type RunnablePlan, type Runtime } from './execution.js';
import { inFrame } from './live/ambient.js';
import { ReplyOutlet } from './streams/outlet.js';
import { traceExecution } from './tracing.js';
import { walk } from './walk.js';

/** A plan with everything that its executions have in common. */
export interface Route {
  readonly runtime: Runtime;
  readonly plan: RunnablePlan;
  readonly transport: Transport;
}

/**
 * Runs one execution. The promise settles after every provider has closed, except that a streamed or held reply is
 * handed over as soon as it starts.
 */
export function execute(
  { runtime, plan, transport }: Route,
  args: readonly unknown[],
  proceed?: Method,
  caller?: Attempt,
): Promise<unknown> {
  const repliesEarly = transport.streams !== undefined || transport.hold !== undefined;
  const outlet = repliesEarly ? new ReplyOutlet(plan.name) : undefined;
  const execution = new Execution(runtime, plan, transport, args, outlet, caller);
  execution.proceed = proceed;
  if (outlet !== undefined) outlet.onUnsubscribe = () => execution.leave();
  runtime.running.add(execution);

  const trace = traceExecution(execution);
  const outcome = runtime.hooks.length === 0 ? inFrame(execution.root, walk, 0) : walkInside(runtime.hooks, execution);
  outcome.then(
    (result) => {
      execution.end();
      trace?.(false);
      outlet?.finish(result);
    },
    (error: unknown) => {
      execution.end();
      execution.discard?.();
      trace?.(true, error);
      outlet?.fail(error);
    },
  );
  return outlet?.reply ?? outcome;
}

async function walkInside(hooks: readonly EntryHook[], execution: Execution, index = 0): Promise<unknown> {
  const hook = hooks.at(index);
  if (hook === undefined) return inFrame(execution.root, walk, 0);
  const proceed = (): Promise<unknown> => walkInside(hooks, execution, index + 1);
  // A filter runs inside the entry of the handler that failed.
  return hook.around === undefined || execution.kind === 'filter' ? proceed() : hook.around(execution, proceed);
}
