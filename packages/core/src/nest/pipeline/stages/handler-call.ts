import type { Method } from '../../../../../common/src/index.js';
import type { Action, Attempt } from '../../../run/execution.js';
import { unknownShape } from '../../patch/seam.js';

/** The last step of a plan. It goes through Nest's own call of the handler, which has no parameter for a frame. */
export class HandlerCall {
  /** What Nest is given as the handler. */
  readonly standIn: Method;
  #calling: Attempt | undefined;

  constructor(name: string, callback: Method, invoke: (frame: Attempt, args: unknown[]) => unknown) {
    this.standIn = (...args) => {
      if (this.#calling === undefined)
        throw unknownShape(`the call of ${name}, which something has made asynchronous,`);
      return invoke(this.#calling, args);
    };
    // Nest reads the handler's metadata from the callback, and `Reflect.getMetadata` follows prototypes.
    Object.defineProperty(Object.setPrototypeOf(this.standIn, callback), 'name', { value: callback.name });
  }

  readonly action: Action = (frame) => {
    const before = this.#calling;
    this.#calling = frame;
    try {
      return frame.execution.proceed?.();
    } finally {
      this.#calling = before;
    }
  };
}
