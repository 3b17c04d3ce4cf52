import type { Method } from '../../../common/src/index.js';
import type { Transport } from './contracts.js';
import { surround, surrounds } from './enter.js';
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
  if (outlet !== undefined) outlet.onUnsubscribe = () => outlet.done || execution.leave();
  runtime.running.add(execution);

  const trace = traceExecution(execution);
  // A filter runs inside the entry of the handler that failed.
  const isBare = runtime.hooks.length === 0 || plan.kind === 'filter' || !surrounds(runtime.hooks);
  const outcome = isBare
    ? inFrame(execution.root, walk, 0)
    : surround(runtime.hooks, execution, () => inFrame(execution.root, walk, 0));
  outcome.then(
    (result) => {
      execution.end();
      execution.onSuccess?.forEach((act) => act());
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
