import type { ProviderNode } from '../graph/provider-node.js';
import type { Plan } from '../plan/plan.js';
import type { Outlet } from './streams/outlet.js';

/** Why a frame has no value for a node. */
export class Absence {
  static readonly unreached = new Absence();
  static readonly early = new Absence();
  static readonly ended = new Absence();
}

/** What a frame asks of its execution. */
interface FrameOwner<Run extends FrameOwner<Run>> {
  readonly plan: Pick<Plan<unknown>, 'slots'>;
  readonly caller: Frame<Run> | undefined;
}

/**
 * One attempt at the rest of a plan. Each call of `next`, and each subscription by an interceptor, makes a child frame,
 * so code left over from a failed attempt never sees the values of the one that replaced it.
 */
export class Frame<Run extends FrameOwner<Run>> {
  /** The latest attempt made from this frame. */
  child: Frame<Run> | undefined;
  readonly depth: number;
  ended = false;
  abandoned: Error | undefined;
  /** Fails whatever this frame is waiting for. */
  cancel: ((error: Error) => void) | undefined;
  /** Whether its stream is no longer wanted, which unlike being abandoned is no failure. */
  stopped = false;
  /** Ends the stream that this frame is running, as though it were complete. */
  complete: (() => void) | undefined;
  /** Instances that `ModuleRef.resolve` built on top of the plan's. */
  extras: Map<ProviderNode, unknown> | undefined;

  constructor(
    readonly execution: Run,
    readonly parent: Frame<Run> | undefined,
    /** The first slot that this frame fills. */
    readonly base: number,
    readonly values: unknown[],
    /** Where the result goes, if more than a promise is needed to carry it. */
    readonly outlet: Outlet | undefined,
    /** The handler's arguments, once pipes have run. */
    public parameters: unknown[] | undefined,
  ) {
    this.depth = parent === undefined ? 0 : parent.depth + 1;
  }

  fork(base: number, outlet = this.outlet): Frame<Run> {
    // The first attempt appends to the same array; only a later one pays for a copy.
    const values = this.child === undefined ? this.values : this.values.slice(0, base);
    this.child = new Frame(this.execution, this, base, values, outlet, this.parameters);
    this.child.abandoned = this.abandoned;
    this.child.stopped = this.stopped;
    return this.child;
  }

  /** Stops waiting for the handler. Providers that are open see `error` from `next`, innermost first. */
  abandon(error: Error): void {
    this.abandoned ??= error;
    this.child?.abandon(error);
    this.cancel?.(error);
  }

  /** Ends the handler's stream. Providers that are open see its last value from `next`. */
  stop(): void {
    this.stopped = true;
    this.child?.stop();
    this.complete?.();
  }

  /** Settles as `work` does, unless the frame is abandoned first. */
  wait<T>(work: PromiseLike<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.cancel = reject;
      work.then(resolve, reject);
      if (this.abandoned !== undefined) reject(this.abandoned);
    });
  }

  /** The instance of `node` as code running in this frame should see it, or an `Absence`. */
  find(node: ProviderNode): unknown {
    const slot = this.execution.plan.slots.get(node);
    if (slot === undefined) return this.#findUnplanned(node);
    let owner: Frame<Run> = this; // eslint-disable-line @typescript-eslint/no-this-alias
    while (slot < owner.base) owner = owner.parent as Frame<Run>;
    while (owner.child !== undefined && slot >= owner.child.base) owner = owner.child;
    if (owner.ended) return Absence.ended;
    return slot < owner.values.length ? owner.values[slot] : this.extra(node, Absence.early);
  }

  /** The instance of `node` that `ModuleRef.resolve` has built in this frame or around it. */
  extra(node: ProviderNode, otherwise?: unknown): unknown {
    if (this.extras?.has(node)) return this.extras.get(node);
    return this.parent === undefined ? otherwise : this.parent.extra(node, otherwise);
  }

  #findUnplanned(node: ProviderNode): unknown {
    if (this.extras?.has(node)) return this.ended ? Absence.ended : this.extras.get(node);
    if (this.parent !== undefined) return this.parent.#findUnplanned(node);
    return this.execution.caller === undefined ? Absence.unreached : this.execution.caller.find(node);
  }

  /** The innermost frame that is still running. */
  get innermost(): Frame<Run> {
    return this.child === undefined || this.child.ended ? this : this.child.innermost;
  }
}
