import type { IsolationLevel } from '../options/transaction-options.interface.js';

/** How the transactions of a data source treat the code around them. It is chosen once, at start-up. */
export interface Policy {
  /** Whether guards, interceptors and pipes stay outside the handler's transaction, whatever they inject. */
  readonly onlyAroundHandler: boolean;
  /** The level of a handler's transaction that names none, given the level that the server would choose. */
  handlerIsolation(serverDefault: IsolationLevel): IsolationLevel;
  /** Whether only what may write or lock begins a transaction, and not the clock, a view or a subscriber. */
  readonly readsAsAutocommit: boolean;
  /** Whether a stream that opens before the first write gets a connection of its own. */
  readonly streamsAside: boolean;
  /** Whether a listener that has written and then fails keeps its caller's transaction from committing. */
  readonly listenersCanVeto: boolean;
  /** Whether a block of typeorm-transactional inside a handler is a savepoint, so that it can fail alone. */
  readonly nestsLegacyBlocks: boolean;
}

/** For an application that is written with a transaction around each handler in mind. */
export const DEFAULT_POLICY: Policy = {
  onlyAroundHandler: false,
  handlerIsolation: (serverDefault) => serverDefault,
  readsAsAutocommit: false,
  streamsAside: false,
  listenersCanVeto: true,
  nestsLegacyBlocks: false,
};

/** For an application that was written for autocommit. */
export function existingAppPolicy({ needsTenancy }: { needsTenancy: boolean }): Policy {
  return {
    // An enhancer outside the transaction would have no tenant.
    onlyAroundHandler: !needsTenancy,
    // One lasting snapshot would hide the latest commits from code that expects to see them.
    handlerIsolation: (serverDefault) => (serverDefault === 'REPEATABLE READ' ? 'READ COMMITTED' : serverDefault),
    readsAsAutocommit: true,
    streamsAside: true,
    listenersCanVeto: false,
    nestsLegacyBlocks: true,
  };
}
