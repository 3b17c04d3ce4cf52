import { channels } from '../../transactions/src/extension.js';
import type { TransactionHookMessage, TransactionMessage } from '../../transactions/src/index.js';

type Listeners = Partial<Record<'start' | 'end' | 'retry', (message: TransactionMessage) => void>> & {
  hook?: (message: TransactionHookMessage) => void;
};

/** Subscribes to the diagnostics channels of transactions, until the returned function is called. */
export function listen(listeners: Listeners): () => void {
  const entries = Object.entries(listeners) as [keyof Listeners, (message: unknown) => void][];
  for (const [name, listener] of entries) channels[name].subscribe(listener);
  return () => {
    for (const [name, listener] of entries) channels[name].unsubscribe(listener);
  };
}
