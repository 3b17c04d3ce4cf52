import { ambientSlot, callEagerly, type ExecutionInfo } from '../../../common/src/index.js';
import type { TransactionOptions } from '../options/transaction-options.interface.js';
import type { Scope } from '../transaction/scopes/scope.js';
import type { OwnModes, Source, Surroundings } from '../transaction/source.js';
import type { Transaction } from '../transaction/transaction.js';

/** The execution that code runs for, and the one that it has joined. */
export interface Origin {
  readonly execution: ExecutionInfo;
  readonly caller: Origin | undefined;
  /** Whether the execution has issued anything but reads outside the transaction of its handler. */
  hasWritten: boolean;
}

/** The options of a block, with those that only this package sets. */
export interface BlockOptions extends TransactionOptions {
  /** Makes it an application's own transaction. */
  readonly own?: OwnModes;
  /** Lets a NESTED block do without its savepoint where it is the first thing in the transaction. */
  readonly mayBegin?: boolean;
}

/** The options that apply statement by statement, so that a block can set them for itself. */
export type StatementOptions = Pick<TransactionOptions, 'begin' | 'readsFrom' | 'onStatementError'>;

/** Where the running code stands with one data source. */
export interface TransactionContext extends Surroundings {
  readonly origin: Origin | undefined;
  /** For a field resolver, or an enhancer that stays outside the handler's transaction: the arguments of the call that it serves. */
  readonly entry: readonly unknown[] | undefined;
  /** The transaction or savepoint that statements go to. */
  readonly scope: Scope<Transaction> | undefined;
  readonly block: Block | undefined;
  readonly statementOptions: StatementOptions;
  /** Whether a propagation has asked for statements to run without a transaction. */
  readonly autocommit: boolean;
  /** The name of the enclosing block that forbids writes, where no transaction has the database forbid them. */
  readonly readOnly: string | undefined;
  readonly suspended: readonly Transaction[];
  /** Whether a hook has led here. A replica may not have the rows that have just been stored. */
  readonly isAftermath: boolean;
  /** The declaration of a handler that this context already satisfies. */
  readonly declaration: object | undefined;
}

/** A block that has joined a transaction, or set a savepoint in it. */
export interface Block {
  readonly name: string;
  /** Where its statements go. */
  readonly scope: Scope<Transaction>;
  readonly caller: TransactionContext;
  readonly options: BlockOptions;
  /** Whether it joined without asking to, as a listener does. */
  readonly isQuiet: boolean;
  /** Whether it is one call that writes, such as a save. */
  isCall: boolean;
  done: boolean;
  /** How many of its statements may have changed something. */
  writes: number;
  /** What it goes on in, once it has outlived its scope. */
  sequel: Sequel | undefined;
}

/** A second block that stands for the rest of a first. */
export interface Sequel {
  readonly context: TransactionContext;
  /** Ends it as `outcome` does, and settles as it then does. */
  finish<T>(outcome: T): Promise<Awaited<T>>;
}

const NONE: readonly Transaction[] = [];

const slot = ambientSlot<readonly TransactionContext[]>('transactions');

/** A context outside any transaction, unless `changes` say otherwise. */
export function contextOf(
  {
    engine,
    tenancy,
    origin,
    entry,
    isAftermath = false,
  }: Pick<TransactionContext, 'engine'> & Partial<TransactionContext>,
  changes?: Partial<TransactionContext>,
): TransactionContext {
  return {
    engine,
    tenancy,
    origin,
    entry,
    isAftermath,
    scope: changes?.scope,
    block: undefined,
    statementOptions: changes?.statementOptions ?? engine.options,
    autocommit: false,
    readOnly: changes?.readOnly,
    suspended: changes?.suspended ?? NONE,
    declaration: changes?.declaration,
    pin: changes?.pin,
  };
}

/** `around`, with what `options` say otherwise. */
export function statementOptionsOf(
  { begin, readsFrom, onStatementError }: StatementOptions,
  around: StatementOptions,
): StatementOptions {
  if (begin === undefined && readsFrom === undefined && onStatementError === undefined) return around;
  return {
    begin: begin ?? around.begin,
    readsFrom: readsFrom ?? around.readsFrom,
    onStatementError: onStatementError ?? around.onStatementError,
  };
}

/** One context for each data source that the running code has entered. */
export function currentContexts(): readonly TransactionContext[] | undefined {
  return slot.get();
}

export function currentContext(engine: Source): TransactionContext | undefined {
  const contexts = slot.get();
  if (contexts) for (const context of contexts) if (context.engine === engine) return context;
  return undefined;
}

export function enterContext<T>(context: TransactionContext, work: () => T): T {
  const contexts = slot.get();
  const isAlone = !contexts || (contexts.length === 1 && contexts[0].engine === context.engine);
  const entered = isAlone ? [context] : [context, ...contexts.filter(({ engine }) => engine !== context.engine)];
  return slot.run(entered, callEagerly<T>, work);
}

/** Runs `work` outside every transaction, for the same tenants. */
export function detach<T>(work: () => T): T {
  const outside = slot.get()?.map((context) => contextOf(context));
  return outside ? slot.run(outside, callEagerly<T>, work) : callEagerly(work);
}

/** Runs `work` as if nothing had called it, in `contexts` if there are any. */
export function isolate<T>(work: () => T, contexts?: readonly TransactionContext[]): T {
  return contexts || slot.get() ? slot.run(contexts, work) : work();
}
