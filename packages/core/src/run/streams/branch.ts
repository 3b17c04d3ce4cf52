import { ExecutionAbandonedError, ExecutionError } from '../../../../common/src/index.js';
import type { Attempt, Walk } from '../execution.js';
import { inFrame } from '../live/ambient.js';
import { logFailure, logTeardown } from '../log.js';
import type { Outlet } from './outlet.js';
import { currentTurn } from './turn.js';

/** One subscription of an interceptor to the rest of a plan. */
export class Branch {
  /** `satisfied` is a subscriber that left in answer to a value, as `take(1)` does. */
  subscriber: 'present' | 'satisfied' | 'gone' = 'present';
  /** Whether it goes on although the interceptors have answered. */
  inBackground = false;
  /** The turn of the event loop in which the interceptor subscribed. */
  turn = currentTurn();
  /** What kept its providers from closing well after its stream had been stopped. */
  failure: { readonly error: unknown } | undefined;
  readonly frame: Attempt;
  /** Resolves when every provider in it has closed. */
  readonly closed: Promise<void>;
  readonly #rest: number;

  constructor(
    parent: Attempt,
    slot: number,
    walk: Walk,
    rest: number,
    readonly outlet: Outlet,
  ) {
    this.#rest = rest;
    this.frame = parent.fork(slot, this.outlet);
    this.closed = inFrame(this.frame, walk, rest).then(
      (result) => {
        this.frame.ended = true;
        logTeardown(parent.execution.name, () => this.outlet.finish(result));
      },
      (error: unknown) => this.#fail(error),
    );
  }

  /** Whether the interceptors, which have answered, never waited for it. Those that waited and then answer have given up. */
  wasNeverAwaited(answeredIn: object): boolean {
    return this.subscriber === 'present' && this.turn === answeredIn;
  }

  unsubscribed(): void {
    this.subscriber = this.outlet.sending ? 'satisfied' : 'gone';
    // A value may have made an operator throw, which only the interceptors' own outcome will show.
    if (this.subscriber === 'gone') this.giveUp();
    else if (this.inBackground) this.frame.stop();
  }

  /** Abandons it, unless it is ending well already. */
  giveUp(): void {
    const { execution, stopped } = this.frame;
    if (this.outlet.done || stopped) return;
    if (execution.transport.streams !== 'until-left' || !execution.signal.aborted) this.abandon();
  }

  abandon(): void {
    this.frame.abandon(new ExecutionAbandonedError(this.frame.execution.name, 'an interceptor stopped waiting for it'));
  }

  #fail(error: unknown): void {
    const { frame } = this;
    const { execution } = frame;
    const { name, transport, plan } = execution;
    frame.ended = true;
    execution.recordFailure(error);
    const isInnermost = !plan.steps.slice(this.#rest).some((it) => it.kind === 'stage' && it.stage === 'interceptors');
    if (isInnermost && !execution.reachedHandler) transport.turnedAway?.(execution.args);

    if (frame.abandoned !== undefined) {
      if (error !== frame.abandoned) logFailure(`${name} failed after it was abandoned.`, error);
    } else if (this.inBackground && (frame.stopped || error instanceof ExecutionError)) {
      // rxjs ends the process over an error that a subscriber does not handle, and stock Nest has none of this kind.
      logFailure(`${name} failed after an interceptor had answered for it.`, error);
    } else if (frame.stopped) this.failure = { error };
    else logTeardown(name, () => this.outlet.fail(error));
  }
}
