import { UnsupportedOperationError } from '../../transaction.errors.js';
import { refuseInAnyMode } from './mode.js';
import type { SessionTools } from './session-tools.interface.js';

/** For SQLite, which has no such state, and for drivers whose server cannot be asked. */
export const plainTools: SessionTools = {
  LocalState: class {
    async before(): Promise<void> {}
    async end(): Promise<void> {}
  },
  SessionLocks: class {
    readonly mayHold = false;
    async before(): Promise<void> {}
    async releaseAll(): Promise<void> {}
    async lock(): Promise<boolean> {
      throw new UnsupportedOperationError(
        'Cannot run Transactions.lock(): it needs one of the PostgreSQL or MySQL drivers of this package.\n' +
          'Update a row that stands for the key instead, which holds other writers back until the transaction ends.',
      );
    }
  },
  hasChanged: async () => undefined,
  makeReadOnly: async () => false,
  confirmMode: async (_, statement) => refuseInAnyMode(statement),
};
