import { Observable } from 'rxjs';
import { ExecutionAbandonedError } from '../../../../common/src/index.js';
import type { StageStep } from '../../plan/plan.js';
import type { Action, Attempt, Walk } from '../execution.js';
import { inFrame } from '../live/ambient.js';
import { logFailure, logTeardown } from '../log.js';
import { drain } from './drain.js';
import { Outlet } from './outlet.js';

/** Runs interceptors around the rest of the plan, and settles only when every provider inside them has closed. */
export async function intercept(frame: Attempt, step: StageStep<Action>, walk: Walk, rest: number): Promise<unknown> {
  const { execution } = frame;
  const endsWithCaller = execution.transport.streams === 'until-left';
  const running = new Map<Attempt, Promise<void>>();
  let over = false;

  const gaveUp = (): Error => new ExecutionAbandonedError(execution.name, 'an interceptor stopped waiting for it');
  const giveUp = (branch: Attempt): void => {
    if (!branch.outlet?.done && !(endsWithCaller && execution.signal.aborted)) branch.abandon(gaveUp());
  };

  const inner = new Observable<unknown>((subscriber) => {
    if (over) return subscriber.error(gaveUp());
    const outlet = new Outlet(subscriber, execution.name);
    const branch = frame.fork(step.slot, outlet);
    const close = (): void => {
      branch.ended = true;
      running.delete(branch);
    };
    const closed = inFrame(branch, walk, rest).then(
      (result) => {
        close();
        logTeardown(execution.name, () => outlet.finish(result));
      },
      (error: unknown) => {
        close();
        execution.recordFailure(error);
        if (branch.abandoned === undefined) logTeardown(execution.name, () => outlet.fail(error));
        else if (error !== branch.abandoned) logFailure(`${execution.name} failed after it was abandoned.`, error);
      },
    );
    running.set(branch, closed);
    return () => giveUp(branch);
  });

  try {
    const result = await drain(frame, step.action(frame, inner) as Observable<unknown>, endsWithCaller);
    for (const branch of running.keys()) {
      if (branch.outlet?.released) frame.outlet?.release(result);
      else giveUp(branch);
    }
    // From here only held branches remain, and they must still hear of a shutdown.
    frame.cancel = (error) => running.forEach((_, branch) => branch.abandon(error));
    return result;
  } catch (error) {
    for (const branch of running.keys()) branch.abandon(gaveUp());
    throw error;
  } finally {
    over = true;
    if (running.size > 0) await Promise.all(running.values());
  }
}
