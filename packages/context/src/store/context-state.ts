import type { RequestContextType } from '../request-context.interface.js';
import { ContextValues } from './context-values.js';

/** Stands for one application. Its settings arrive late, so that what they are built from may inject the context. */
export interface ContextOwner {
  settings?: { readonly generateId?: () => string; readonly keepRequest: boolean; readonly keepResponse: boolean };
}

/** A request, message or job: what a context shares with its children. */
export interface Work {
  readonly id: string;
  readonly type: RequestContextType;
  /** Undefined for a context opened statically outside any other, which every application sees. */
  readonly owner: ContextOwner | undefined;
  /** Whether its `teardown` has run. */
  isTornDown?: boolean;
  request?: unknown;
  response?: unknown;
}

// A job that schedules its own next run would otherwise keep every earlier run alive.
const MAX_ANCESTORS = 32;

/** The state of one context. */
export class ContextState {
  constructor(
    readonly work: Work,
    public parent?: ContextState,
    /** The contexts that other applications have open around this one, innermost first. */
    readonly foreign: readonly ContextState[] = [],
    readonly values = new ContextValues(),
  ) {
    let ancestor = parent;
    for (let depth = 1; ancestor && depth < MAX_ANCESTORS; depth++) ancestor = ancestor.parent;
    if (ancestor) ancestor.parent = undefined;
  }

  child(): ContextState {
    return new ContextState(this.work, this, this.foreign, new ContextValues(this.values));
  }
}
