import { ContextStepError } from '../context.errors.js';
import { logFailure } from '../log-failure.js';
import type { RequestContextOrigin, RequestContextStep } from '../options/request-context-options.interface.js';
import type { Settings } from '../options/settings.js';
import { bindContext, type RequestContext } from '../request-context.js';
import type { ContextState } from '../store/context-state.js';
import { resumeIn } from '../store/state.storage.js';

/** The inside of a lifecycle. Neither method rejects. */
export interface Course {
  /** Does the work, and resolves when it has ended. */
  proceed(): Promise<void>;
  /** Takes the place of `proceed` when `setup` or a step has thrown. */
  refuse(error: unknown): Promise<void>;
}

/** Runs `setup`, the steps around `course`, and `teardown`. Never rejects. */
export async function runLifecycle(
  { setup, steps, teardown }: Settings,
  state: ContextState,
  origin: RequestContextOrigin,
  course: Course,
): Promise<void> {
  const context = bindContext({ state });
  // A step may call `next` from a callback that has lost the context.
  const runFrom = (index: number): Promise<void> =>
    resumeIn(state, () => {
      const step = steps[index];
      return step ? runStep(step, context, origin, { ...course, proceed: () => runFrom(index + 1) }) : course.proceed();
    });

  try {
    await setup?.(context, origin);
    await runFrom(0);
  } catch (error) {
    await course.refuse(error);
  }
  try {
    await teardown?.(context, origin);
  } catch (error) {
    logFailure('The teardown hook of the request context failed.', error);
  }
  state.work.isTornDown = true;
}

async function runStep(
  step: RequestContextStep,
  context: RequestContext,
  origin: RequestContextOrigin,
  course: Course,
): Promise<void> {
  let inside: Promise<void> | undefined;
  let spent = false;
  const next = (): Promise<void> => {
    if (!spent) {
      spent = true;
      return (inside = course.proceed());
    }
    // Logged, not thrown: a late call comes from a callback, where an error would end the process.
    const mistake = inside ? 'called next() twice' : 'called next() after it had ended';
    logFailure('A call of next() was ignored.', new ContextStepError(step.name, mistake));
    return inside ?? Promise.resolve();
  };

  try {
    await step.wrap(next, context, origin);
    if (!inside) throw new ContextStepError(step.name, 'ended without calling next()');
  } catch (error) {
    spent = true;
    if (!inside) return course.refuse(error);
    logFailure(`The request context step "${step.name}" failed after calling next().`, error);
  }
  await inside;
}
