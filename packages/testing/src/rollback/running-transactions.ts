import type { TransactionEngine, TransactionMessage } from '../../../transactions/src/index.js';
import { listen } from '../listen.js';

/** The transactions that have started and not ended. One that has sent nothing yet may still write. */
export class RunningTransactions {
  readonly stop: () => void;
  readonly #running = new Set<TransactionMessage>();
  /** The attempts whose successors are waiting to start. */
  readonly #retried: TransactionMessage[] = [];
  #onChange: (() => void) | undefined;

  constructor(engines: readonly TransactionEngine[]) {
    this.stop = listen({
      start: (message) => {
        if (!engines.includes(message.engine)) return;
        this.#running.add(message);
        const index = this.#retried.findIndex(
          ({ name, attempt }) => name === message.name && attempt + 1 === message.attempt,
        );
        if (index >= 0) this.#retried.splice(index, 1);
      },
      retry: (message) => void (engines.includes(message.engine) && this.#retried.push(message)),
      end: (message) => void (this.#running.delete(message) && this.#onChange?.()),
    });
  }

  get first(): TransactionMessage | undefined {
    return [...this.#running, ...this.#retried][0];
  }

  /** Resolves when none is running. It serves one caller. */
  async ended(): Promise<void> {
    while (this.first) await new Promise<void>((resolve) => (this.#onChange = resolve));
  }
}
