import { EventEmitter } from 'node:events';
import { detach, logFailure } from '../../transactions/src/extension.js';

export type HookKind = 'commit' | 'rollback' | 'complete';

/** The hooks of one transaction, savepoint or block. */
export class HookList {
  hasEnded = false;
  // For its warning about too many listeners, which applications may be watching for.
  readonly #emitter = new EventEmitter();

  constructor(
    private readonly name: string,
    limit: number,
  ) {
    this.#emitter.setMaxListeners(limit);
  }

  add(kind: HookKind, hook: (error: never) => unknown): void {
    this.#emitter.on(kind, async (...args: unknown[]) => {
      try {
        await Reflect.apply(hook, undefined, args);
      } catch (error) {
        logFailure(`The ${kind} hook of ${this.name} failed. The outcome of the transaction stands.`, error);
      }
    });
  }

  /** Calls the hooks once the caller has its result, outside every transaction. Nobody waits for them. */
  end(failure?: { error: unknown }): void {
    this.hasEnded = true;
    const emitter = this.#emitter;
    if (emitter.eventNames().length === 0) return;
    // A tick comes after the promises that hand over the result, and before the answer of any other connection.
    detach(() =>
      process.nextTick(() => {
        if (failure) emitter.emit('rollback', failure.error);
        else emitter.emit('commit');
        emitter.emit('complete', failure?.error);
      }),
    );
  }
}
