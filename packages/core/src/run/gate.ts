import {
  ExecutionAbandonedError,
  isThenable,
  type Method,
  NextNotCalledError,
  NextOverlapError,
  NextTooLateError,
} from '../../../common/src/index.js';
import { describeNode } from '../graph/paths.js';
import { type ProviderStep, readAll } from '../plan/plan.js';
import type { Attempt, Walk } from './execution.js';
import { inFrame } from './live/ambient.js';
import { logFailure } from './log.js';
import { type Trace, traceProvider } from './tracing.js';

/** Providers call `next` on each other's stack; a long chain starts a fresh one this often. */
const FRAMES_PER_STACK = 100;

/** Marks a call of `next` as running during its synchronous part, before its promise exists. */
const STARTING = Promise.resolve();

/** Runs one execution provider around the rest of the plan, and settles with the outcome that it decides. */
export function openGate(frame: Attempt, step: ProviderStep, walk: Walk, rest: number): Promise<unknown> {
  return new Gate(frame, step, walk, rest).open();
}

/** One run of one execution provider. */
class Gate {
  #attempt: Attempt | undefined;
  #running: Promise<unknown> | undefined;
  #finished = false;
  /** Whether the provider returned the very promise that `next` gave it, which then is the gate's own. */
  #passesOn = false;
  #failed = false;
  #outcome: unknown;
  readonly #trace: Trace | undefined;

  constructor(
    private readonly frame: Attempt,
    private readonly step: ProviderStep,
    private readonly walk: Walk,
    private readonly rest: number,
  ) {
    this.#trace = traceProvider(frame.execution, step.node);
  }

  open(): Promise<unknown> {
    const { node, parameters } = this.step;
    let returned: unknown;
    try {
      returned = (node.target as Method)(
        (instance: unknown) => this.#next(instance),
        ...readAll(parameters, this.frame.values),
      );
    } catch (error) {
      return this.#finishing(true, error);
    }
    if (!isThenable(returned)) return this.#finishing(false, returned);
    this.#passesOn = returned === this.#running;
    if (this.#passesOn) return returned as Promise<unknown>;
    return Promise.resolve(returned).then(
      (value) => this.#finish(false, value),
      (error: unknown) => this.#finish(true, error),
    );
  }

  #next(instance: unknown): Promise<unknown> {
    const { frame, step, walk } = this;
    if (this.#finished) return refuse(new NextTooLateError(describeNode(step.node), frame.execution.name));
    if (this.#running !== undefined) return refuse(new NextOverlapError(describeNode(step.node), frame.execution.name));
    if (this.#attempt !== undefined) this.#attempt.ended = true;
    const attempt = (this.#attempt = frame.fork(step.slot));
    attempt.values[step.slot] = instance;
    this.#running = STARTING;
    const running = inFrame(attempt, attempt.depth % FRAMES_PER_STACK === 0 ? later(walk) : walk, this.rest);
    running.then(
      (result) => this.#settled(false, result),
      (error: unknown) => this.#settled(true, error),
    );
    return (this.#running = running);
  }

  #settled(failed: boolean, outcome: unknown): void {
    this.#running = undefined;
    this.#failed = failed;
    this.#outcome = outcome;
    if (failed) this.frame.execution.recordFailure(outcome);
    if (this.#passesOn) this.#close(failed, outcome);
  }

  #finishing(threw: boolean, value: unknown): Promise<unknown> {
    return new Promise((resolve) => resolve(this.#finish(threw, value)));
  }

  /** Takes the provider's own ending. Returns or throws the outcome, or returns a promise of it. */
  #finish(threw: boolean, value: unknown): unknown {
    const { frame, step } = this;
    this.#finished = true;
    const decided = threw || value !== undefined;
    if (this.#running !== undefined) {
      const reason = `${step.node.name} stopped waiting for it`;
      if (decided) this.#attempt?.abandon(new ExecutionAbandonedError(frame.execution.name, reason));
      const again = (): unknown => this.#finish(threw, value);
      return this.#running.then(again, again);
    }
    if (decided) return this.#conclude(threw, value);
    if (this.#attempt !== undefined) return this.#conclude(this.#failed, this.#outcome);
    return this.#conclude(true, new NextNotCalledError(describeNode(step.node), frame.execution.name));
  }

  #conclude(threw: boolean, value: unknown): unknown {
    this.#close(threw, value);
    if (threw) throw value;
    return value;
  }

  #close(threw: boolean, value: unknown): void {
    this.#finished = true;
    if (this.#attempt !== undefined) this.#attempt.ended = true;
    this.#trace?.(threw, threw ? value : undefined);
  }
}

function later(walk: Walk): Walk {
  return (frame, index) => Promise.resolve().then(() => walk(frame, index));
}

/** The caller may well have dropped the promise, so the refusal is logged and cannot go unhandled. */
function refuse(error: Error): Promise<never> {
  const refusal = Promise.reject(error);
  refusal.catch(() => logFailure(error.message, error));
  return refusal;
}
