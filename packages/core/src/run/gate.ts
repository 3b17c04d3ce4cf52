import {
  ExecutionAbandonedError,
  isThenable,
  type Method,
  NextNotCalledError,
  NextOverlapError,
  NextTooLateError,
} from '../../../common/src/index.js';
import { describeNode } from '../graph/paths.js';
import { type ProviderStep, read } from '../plan/plan.js';
import type { Attempt, Walk } from './execution.js';
import { inFrame } from './live/ambient.js';
import { logFailure } from './log.js';
import { traceProvider } from './tracing.js';

/** Providers call `next` on each other's stack; a long chain starts a fresh one this often. */
const FRAMES_PER_STACK = 100;

/** Runs one execution provider around the rest of the plan, and settles with the outcome that it decides. */
export function openGate(frame: Attempt, step: ProviderStep, walk: Walk, rest: number): Promise<unknown> {
  const { execution } = frame;
  const trace = traceProvider(execution, step.node);

  return new Promise((resolve, reject) => {
    let attempt: Attempt | undefined;
    let running: Promise<unknown> | undefined;
    let finished = false;
    /** Whether the provider returned the very promise that `next` gave it, so that nothing else need be awaited. */
    let passesOn = false;
    let failed = false;
    let outcome: unknown;

    const close = (threw: boolean, value: unknown): void => {
      if (attempt !== undefined) attempt.ended = true;
      trace?.(threw, threw ? value : undefined);
      (threw ? reject : resolve)(value);
    };

    const next = (instance: unknown): Promise<unknown> => {
      if (finished) return refuse(new NextTooLateError(describeNode(step.node), execution.name));
      if (running !== undefined) return refuse(new NextOverlapError(describeNode(step.node), execution.name));
      if (attempt !== undefined) attempt.ended = true;
      attempt = frame.fork(step.slot);
      attempt.values[step.slot] = instance;
      running = STARTING;
      running = inFrame(attempt, attempt.depth % FRAMES_PER_STACK === 0 ? later(walk) : walk, rest);
      running.then(
        (result) => {
          running = undefined;
          failed = false;
          outcome = result;
          if (passesOn) finish(false, result);
        },
        (error: unknown) => {
          running = undefined;
          failed = true;
          outcome = error;
          execution.recordFailure(error);
          if (passesOn) finish(true, error);
        },
      );
      return running;
    };

    const finish = (threw: boolean, value: unknown): void => {
      finished = true;
      const decided = threw || value !== undefined;
      if (running !== undefined) {
        const reason = `${step.node.name} stopped waiting for it`;
        if (decided) attempt?.abandon(new ExecutionAbandonedError(execution.name, reason));
        const again = (): void => finish(threw, value);
        running.then(again, again);
      } else if (decided) close(threw, value);
      else if (attempt !== undefined) close(failed, outcome);
      else close(true, new NextNotCalledError(describeNode(step.node), execution.name));
    };

    try {
      const returned = (step.node.target as Method)(next, ...step.parameters.map((it) => read(it, frame.values)));
      if (!isThenable(returned)) return finish(false, returned);
      passesOn = returned === running;
      if (passesOn) return;
      returned.then(
        (value) => finish(false, value),
        (error: unknown) => finish(true, error),
      );
    } catch (error) {
      finish(true, error);
    }
  });
}

/** Marks a call of `next` as running during its synchronous part, before its promise exists. */
const STARTING = Promise.resolve();

function later(walk: Walk): Walk {
  return (frame, index) => Promise.resolve().then(() => walk(frame, index));
}

/** The caller may well have dropped the promise, so the refusal is logged and cannot go unhandled. */
function refuse(error: Error): Promise<never> {
  const refusal = Promise.reject(error);
  refusal.catch(() => logFailure(error.message, error));
  return refusal;
}
