import { ExecutionAbandonedError, type Method } from '../../../../../common/src/index.js';
import type { Action } from '../../../run/execution.js';

// Nest gets its turn between the guards of a route and the rest, which is where it sets the status and the headers.
// The execution starts where Nest would run the guards, and waits behind them until Nest has come to the interceptors.

interface Passage {
  /** Settles when the guards have decided. */
  readonly decided: Promise<void>;
  readonly pass: () => void;
  outcome: Promise<unknown> | undefined;
  call: Method | undefined;
}

/** On the request, which is all that Nest hands to both steps. A `WeakMap` would cost far more. */
const PASSAGE = Symbol('nest-execution.passage');

type Arguments = readonly { [PASSAGE]: Passage }[];

/** Takes the place of Nest's guards. */
export function beginHandover(args: readonly unknown[], start: () => Promise<unknown>): Promise<void> {
  let pass!: () => void;
  let refuse!: (error: unknown) => void;
  const decided = new Promise<void>((resolve, reject) => {
    pass = resolve;
    refuse = reject;
  });
  const passage: Passage = { decided, pass, outcome: undefined, call: undefined };
  (args as Arguments)[0][PASSAGE] = passage;
  passage.outcome = start();
  // A provider around the guards may answer without them.
  passage.outcome.then(() => pass(), refuse);
  return decided;
}

/** The step behind the last guard. */
export const awaitHandover: Action = ({ execution }) => {
  if (execution.proceed !== undefined) return undefined;
  const passage = (execution.args as Arguments)[0][PASSAGE];
  passage.pass();
  // Nest was waiting first, so by now it has either come to the interceptors or thrown.
  return passage.decided.then(() => {
    if (passage.call === undefined)
      throw new ExecutionAbandonedError(execution.name, 'its reply could not be prepared');
    execution.proceed = passage.call;
  });
};

/** Takes the place of Nest's interceptors. */
export function endHandover(args: readonly unknown[], call: Method): Promise<unknown> {
  const passage = (args as Arguments)[0][PASSAGE];
  passage.call = call;
  return passage.outcome as Promise<unknown>;
}
