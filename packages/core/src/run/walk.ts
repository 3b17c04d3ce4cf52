import { isObservable } from 'rxjs';
import { isThenable } from '../../../common/src/index.js';
import type { StageStep } from '../plan/plan.js';
import type { Action, Attempt } from './execution.js';
import { openGate } from './gate.js';
import { provide } from './provide.js';
import { drain } from './streams/drain.js';
import { GuardedOutlet, interceptAfterGuards } from './streams/head-start.js';
import { intercept } from './streams/intercept.js';

/** Runs a plan from the step at `from` to its end, without leaving the current tick until something is async. */
export function walk(frame: Attempt, from: number): Promise<unknown> {
  if (frame.abandoned !== undefined) return Promise.reject(frame.abandoned);
  const { steps } = frame.execution.plan;
  try {
    for (let index = from; ; index++) {
      const step = steps[index];
      let pending: unknown;
      if (step.kind === 'open') return openGate(frame, step, walk, index + 1);
      if (step.kind !== 'stage') pending = provide(frame, step);
      else if (step.stage === 'handler') return callHandler(frame, step);
      else if (step.stage === 'interceptors') return intercept(frame, step, walk, index + 1);
      else if (step.stage === 'head-start') return interceptAfterGuards(frame, step, walk, index + 1);
      else if (step.stage === 'outer-interceptors') return (frame.outlet as GuardedOutlet).goOn(frame, index + 1);
      else if (step.stage !== 'guards' || !skipsGuards(frame)) pending = step.action(frame);
      if (pending !== undefined) return resume(frame, pending as PromiseLike<unknown>, index + 1);
    }
  } catch (error) {
    return Promise.reject(error);
  }
}

function skipsGuards({ outlet }: Attempt): boolean {
  return outlet instanceof GuardedOutlet && outlet.skipsGuards;
}

function resume(frame: Attempt, pending: PromiseLike<unknown>, index: number): Promise<unknown> {
  return frame.wait(pending).then(() => walk(frame, index));
}

function callHandler(frame: Attempt, step: StageStep<Action>): Promise<unknown> {
  const { execution } = frame;
  execution.lastRunFailed = false;
  execution.reachedHandler = true;
  execution.isCallingHandler = true;
  const returned = step.action(frame);
  return new Promise((resolve, reject) => {
    const settle = (result: unknown): void => {
      const discard = execution.transport.park?.(result);
      if (frame.abandoned !== undefined) return discard?.();
      execution.discard = discard;
      resolve(isObservable(result) ? drain(frame, result, true) : (hold(frame, result) ?? result));
    };
    frame.cancel = reject;
    if (frame.abandoned !== undefined) reject(frame.abandoned);
    if (isThenable(returned)) returned.then(settle, reject);
    else settle(returned);
  });
}

function hold(frame: Attempt, result: unknown): Promise<unknown> | undefined {
  const { transport, args } = frame.execution;
  const held = transport.hold?.(args, result);
  if (held === undefined) return undefined;
  frame.outlet?.release(held.body);
  return frame.wait(held.sent).then(() => result);
}
