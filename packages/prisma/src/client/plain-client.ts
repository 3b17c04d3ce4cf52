import { InvalidUsageError } from '../../../common/src/index.js';
import { defineHidden } from '../../../transactions/src/drivers/index.js';
import { ON_PLAIN_POOL } from '../../../transactions/src/drivers/plain-clients.service.js';
import { currentContexts } from '../../../transactions/src/extension.js';
import { type Client, type Operation, READS } from '../internals.js';

/** Leaves a client on a plain pool as Prisma made it, except that it refuses a write that a rollback would miss. */
export function guardPlainClient(original: Client, fix: string): void {
  const { _request } = original;
  defineHidden(original, {
    [ON_PLAIN_POOL]: fix,
    _request(this: Client, operation: Operation) {
      const { action, clientMethod } = operation;
      const scope = currentContexts()?.find((context) => context.scope?.hasEnded === false)?.scope;
      if (!scope || READS.test(action)) return _request.call(this, operation);
      const problem = `Prisma's ${clientMethod}() is on a plain pool, and would miss the transaction of`;
      return Promise.reject(new InvalidUsageError(`${problem} ${scope.transaction.name}.\n${fix}`));
    },
  });
}
