import { Observable, type Subscriber } from 'rxjs';
import { ExecutionError } from '../../../../common/src/index.js';
import type { StageStep } from '../../plan/plan.js';
import { type Action, type Attempt, Execution, type Walk } from '../execution.js';
import { logger } from '../log.js';
import { provide } from '../provide.js';
import { traceExecution } from '../tracing.js';
import { Branch } from './branch.js';
import { drain } from './drain.js';
import { Outlet } from './outlet.js';
import { currentTurn } from './turn.js';

/** Gives one subscriber its run of the rest of the plan, below `parent`. */
export type StartBranch = (parent: Attempt, subscriber: Subscriber<unknown>) => Branch;

/**
 * Runs interceptors around the rest of the plan, and settles when every provider inside them has closed. The exception
 * is a run that they have left going in the background, as one that refreshes a cache does.
 */
export async function intercept(
  frame: Attempt,
  step: StageStep<Action>,
  walk: Walk,
  rest: number,
  start: StartBranch = (parent, subscriber) =>
    new Branch(parent, step.slot, walk, rest, new Outlet(subscriber, parent.execution.name)),
): Promise<unknown> {
  const { execution } = frame;
  const branches: Branch[] = [];
  const running = (): Branch[] => branches.filter((branch) => !branch.frame.ended);
  let over = false;

  const inner = new Observable<unknown>((subscriber) => {
    if (over) return mayOutlast(frame, rest) ? subscribeLate(frame, step.slot, start, subscriber) : undefined;
    for (const earlier of branches) if (earlier.subscriber === 'satisfied') earlier.giveUp();
    const branch = start(frame, subscriber);
    branches.push(branch);
    return () => branch.unsubscribed();
  });

  let result: unknown;
  try {
    result = await drain(
      frame,
      step.action(frame, inner) as Observable<unknown>,
      execution.transport.streams === 'until-left',
    );
    const answeredIn = currentTurn();
    if (!execution.reachedHandler && execution.plan.keepsInstances) await buildSkipped(frame, step.slot, rest);
    for (const branch of running()) {
      if (branch.outlet.released) frame.outlet?.release(result);
      else if (branch.subscriber === 'satisfied') branch.frame.stop();
      else if (branch.wasNeverAwaited(answeredIn) && mayOutlast(frame, rest)) continueInBackground(branch);
      else branch.giveUp();
    }
    // Those that remain must still hear of a shutdown.
    frame.cancel = (error) => running().forEach((branch) => branch.frame.abandon(error));
  } catch (error) {
    for (const branch of running()) branch.abandon();
    throw error;
  } finally {
    over = true;
    for (const branch of branches) if (!branch.frame.ended && !branch.inBackground) await branch.closed;
  }
  for (const { failure } of branches) if (failure !== undefined) throw failure.error;
  return result;
}

/** Stock Nest builds request-scoped classes first, so a constructor that refuses a request also keeps a cached reply from it. */
async function buildSkipped(frame: Attempt, slot: number, rest: number): Promise<void> {
  const { runtime, plan, transport, args } = frame.execution;
  const { root } = new Execution(runtime, plan, transport, args, undefined, frame);
  root.values.push(...frame.values.slice(0, slot));
  try {
    for (const step of plan.steps.slice(rest)) {
      if (step.kind === 'stage') continue;
      if (step.keptAs !== undefined || step.kind === 'follow' || step.node.kind === 'request')
        await provide(root, step);
    }
  } catch (error) {
    // A constructor has used a provider that only the handler would have opened.
    if (!(error instanceof ExecutionError)) throw error;
  }
}

/** The rest of a plan can outlast its interceptors, unless it needs a provider that closes with them. */
function mayOutlast({ execution, abandoned }: Attempt, rest: number): boolean {
  const outer = execution.plan.steps.slice(0, rest).find((step) => step.kind === 'open');
  if (outer?.kind !== 'open') return abandoned === undefined;
  logger.error(
    `${execution.name} cannot go on after an interceptor has answered for it, because ${outer.node.name} closes with ` +
      `that interceptor.\nKeep ${outer.node.name} out of the guards and interceptors of this handler, or give the ` +
      'later work its own execution with ExecutionRunner.run().',
  );
  return false;
}

function continueInBackground(branch: Branch): void {
  branch.inBackground = true;
  branch.frame.execution.prolong(branch.closed);
}

/** An interceptor that has answered already gets the rest of the plan as an execution of its own. */
function subscribeLate(frame: Attempt, slot: number, start: StartBranch, subscriber: Subscriber<unknown>): () => void {
  const { runtime, plan, transport, args, proceed } = frame.execution;
  const sequel = new Execution(runtime, plan, transport, args, undefined, undefined);
  sequel.proceed = proceed;
  sequel.root.values.push(...frame.values.slice(0, slot));
  runtime.running.add(sequel);

  const trace = traceExecution(sequel);
  const branch = start(sequel.root, subscriber);
  branch.inBackground = true;
  void branch.closed.then(() => {
    sequel.end();
    trace?.(sequel.lastRunFailed, sequel.failures.at(-1));
  });
  return () => branch.unsubscribed();
}
