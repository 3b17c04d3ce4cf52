import type { Engine } from '../../../transactions/src/extension.js';
import type { TransactionMessage } from '../../../transactions/src/index.js';
import { listen } from '../listen.js';

/** The transactions that have started and not ended, and their hooks. One that has sent nothing yet may still write. */
export class RunningTransactions {
  readonly stop: () => void;
  readonly #running = new Set<TransactionMessage>();
  /** The attempts whose successors are waiting to start. */
  readonly #retried: TransactionMessage[] = [];
  #onChange: (() => void) | undefined;

  constructor(private readonly engines: readonly Engine[]) {
    const isOwn = ({ engine }: TransactionMessage): boolean => engines.includes(engine as Engine);
    this.stop = listen({
      start: (message) => {
        if (!isOwn(message)) return;
        this.#running.add(message);
        const index = this.#retried.findIndex(
          ({ name, attempt }) => name === message.name && attempt + 1 === message.attempt,
        );
        if (index >= 0) this.#retried.splice(index, 1);
      },
      retry: (message) => void (isOwn(message) && this.#retried.push(message)),
      end: (message) => void (this.#running.delete(message) && this.#onChange?.()),
    });
  }

  get first(): Pick<TransactionMessage, 'engine' | 'name'> | undefined {
    const engine = this.engines.find(({ runningHooks }) => runningHooks.size > 0);
    return [...this.#running, ...this.#retried][0] ?? (engine && { engine, name: 'a hook' });
  }

  /** Resolves when none is running. It serves one caller. */
  async ended(): Promise<void> {
    while (this.first) {
      const hooks = this.engines.flatMap(({ runningHooks }) => [...runningHooks]);
      await Promise.race([...hooks, new Promise<void>((resolve) => (this.#onChange = resolve))]);
    }
  }
}
