import type { View } from '../../../transactions/src/drivers/index.js';
import type { Client } from '../internals.js';

/** Says where the operations of a client belong. */
export class Placement {
  /** By Prisma's description of the transaction that an operation is part of. */
  readonly blocks = new WeakMap<object, View>();

  constructor(readonly root: View) {}

  viewOf(transaction: object | undefined): View {
    return (transaction && this.blocks.get(transaction)) ?? this.root;
  }

  viewOfClient(client: Client): View {
    let transaction: object | undefined;
    // The client of an interactive transaction shows it only to the operations that it starts.
    client._createPrismaPromise(async (given) => (transaction = given)).then();
    return this.viewOf(transaction);
  }
}
