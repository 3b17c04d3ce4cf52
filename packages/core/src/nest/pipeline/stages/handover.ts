import { ExecutionAbandonedError, type Method } from '../../../../../common/src/index.js';
import type { Action } from '../../../run/execution.js';

interface Passage {
  /** Settles when the guards have decided. */
  readonly decided: Promise<unknown>;
  readonly pass: (value?: unknown) => void;
  outcome?: Promise<unknown>;
  call?: Method;
}

/**
 * Gives Nest its turn between the guards of a route and the rest, which is where it sets the status and the headers.
 * The execution starts where Nest would run the guards, and waits behind them until Nest has come to the interceptors.
 */
export class Handover {
  /** By request. */
  readonly #passages = new WeakMap<object, Passage>();

  /** Takes the place of Nest's guards. */
  begin(args: readonly unknown[], start: () => Promise<unknown>): Promise<void> {
    let [pass, refuse]: Passage['pass'][] = [];
    const decided = new Promise<unknown>((...settlers) => ([pass, refuse] = settlers));
    const passage: Passage = { decided, pass };
    this.#passages.set(args[0] as object, passage);
    passage.outcome = start();
    // A provider around the guards may answer without them.
    passage.outcome.then(() => pass(), refuse);
    return decided as Promise<void>;
  }

  /** The step behind the last guard. */
  readonly wait: Action = ({ execution }) => {
    if (execution.proceed !== undefined) return undefined;
    const passage = this.#passages.get(execution.args[0] as object) as Passage;
    passage.pass();
    // Nest was waiting first, so by now it has either come to the interceptors or thrown.
    return passage.decided.then(() => {
      if (passage.call === undefined)
        throw new ExecutionAbandonedError(execution.name, 'its reply could not be prepared');
      execution.proceed = passage.call;
    });
  };

  /** Takes the place of Nest's interceptors. */
  resume(args: readonly unknown[], call: Method): Promise<unknown> {
    const passage = this.#passages.get(args[0] as object) as Required<Passage>;
    this.#passages.delete(args[0] as object);
    passage.call = call;
    return passage.outcome;
  }
}
