import { AsyncResource } from 'node:async_hooks';
import type { Observer } from 'rxjs';
import { keepingProviders } from '../../../../common/src/index.js';
import type { StageStep } from '../../plan/plan.js';
import type { Action, Attempt, Walk } from '../execution.js';
import { Branch } from './branch.js';
import { intercept, type StartBranch } from './intercept.js';
import { Outlet } from './outlet.js';
import { currentTurn } from './turn.js';

/** The outlet of a run that has guards, and then the place of the interceptors that surround it. */
export class GuardedOutlet extends Outlet {
  constructor(
    observer: Observer<unknown>,
    handler: string,
    /** Whether an earlier run has passed the guards and kept what they did. */
    readonly skipsGuards: boolean,
    /** Runs the plan from that place. */
    readonly goOn: Walk,
  ) {
    super(observer, handler);
  }
}

/**
 * Puts interceptors around a transaction that a guard needs, although the guard runs first. The plan starts without
 * them, waits behind the guards, and goes on when they subscribe.
 */
export async function interceptAfterGuards(
  frame: Attempt,
  step: StageStep<Action>,
  walk: Walk,
  rest: number,
): Promise<unknown> {
  const first = new HeadStart(frame, step.slot, walk, rest);
  const passed = await Promise.race([first.passed, first.branch.closed]);
  if (passed === undefined) return first.outcome();

  const start: StartBranch = (parent, subscriber) => {
    if (first.take(subscriber)) return first.branch;
    const skipsGuards = first.branch.frame.ended && first.failure === undefined && !first.branch.frame.abandoned;
    const outlet = new GuardedOutlet(subscriber, parent.execution.name, skipsGuards, walk);
    return new Branch(parent, step.slot, walk, rest, outlet);
  };
  const action: Action = (_, inner) => step.action(passed.frame, inner);
  let result: unknown;
  try {
    result = await passed.context.runInAsyncScope(() => intercept(frame, { ...step, action }, walk, rest, start));
  } catch (error) {
    await first.dismiss(() => Promise.reject(error));
    throw error;
  }
  if (await first.dismiss(() => Promise.resolve())) first.outcome();
  return result;
}

/** The run that starts ahead of the interceptors. */
class HeadStart implements Observer<unknown> {
  readonly branch: Branch;
  /** Resolves when the guards have first let the call through. */
  readonly passed: Promise<{ frame: Attempt; context: AsyncResource }>;
  failure: { readonly error: unknown } | undefined;
  #result: unknown;
  #decide: ((goOn: Walk) => void) | undefined;
  #subscriber: { readonly observer: Observer<unknown>; readonly context: AsyncResource } | undefined;
  readonly #parent: Attempt;
  readonly #walk: Walk;
  readonly #outside = keepingProviders();

  constructor(parent: Attempt, slot: number, walk: Walk, rest: number) {
    this.#parent = parent;
    this.#walk = walk;
    let pass!: (passage: Awaited<HeadStart['passed']>) => void;
    this.passed = new Promise((resolve) => (pass = resolve));
    const decision = new Promise<Walk>((resolve) => (this.#decide = resolve));
    // Each retry of the transaction comes here again, and finds the decision made.
    const wait: Walk = (frame, index) => {
      pass({ frame, context: new AsyncResource('nest-execution.guards') });
      return frame.wait(decision).then((goOn) => goOn(frame, index));
    };
    this.branch = new Branch(parent, slot, walk, rest, new GuardedOutlet(this, parent.execution.name, false, wait));
  }

  /** Gives the run to its first subscriber. The handler gets the stores of the interceptors, and its own transaction. */
  take(observer: Observer<unknown>): boolean {
    const context = new AsyncResource('nest-execution.interceptor');
    const isFirst = this.#settle((frame, index) => keepingProviders()(context, () => this.#walk(frame, index)));
    if (!isFirst) return false;
    this.#subscriber = { observer, context };
    this.branch.turn = currentTurn();
    return true;
  }

  /** Ends the run with `ending` in the place of the handler, if nothing has subscribed. */
  async dismiss(ending: Walk): Promise<boolean> {
    if (!this.#settle(ending)) return false;
    await this.branch.closed;
    return true;
  }

  /** How the run has ended, if it had no subscriber. */
  outcome(): unknown {
    if (this.failure !== undefined) throw this.failure.error;
    if (this.branch.frame.abandoned !== undefined) throw this.branch.frame.abandoned;
    return this.#result;
  }

  next(value: unknown): void {
    this.#result = value;
    this.#notify((observer) => observer.next(value));
  }

  error(error: unknown): void {
    this.failure = { error };
    // The transaction may time out while an interceptor is still on its way in.
    if (this.#subscriber === undefined) this.#parent.cancel?.(error as Error);
    this.#notify((observer) => observer.error(error));
  }

  complete(): void {
    this.#notify((observer) => observer.complete());
  }

  #settle(goOn: Walk): boolean {
    const decide = this.#decide;
    this.#decide = undefined;
    decide?.(goOn);
    return decide !== undefined;
  }

  #notify(notify: (observer: Observer<unknown>) => void): void {
    if (this.#subscriber === undefined) return;
    const { observer, context } = this.#subscriber;
    this.#outside(context, () => notify(observer));
  }
}
