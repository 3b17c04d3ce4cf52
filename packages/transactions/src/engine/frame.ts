import { AsyncLocalStorage } from 'node:async_hooks';
import { callEagerly, shared } from '../../../common/src/index.js';
import type { TransactionDriver } from '../driver.interface.js';
import type { Block } from './block.js';
import type { Engine } from './engine.js';
import type { Scope } from './scope.js';
import type { Transaction } from './transaction.js';

/** What an execution has resolved about its tenant. */
export interface Tenancy {
  readonly driver?: TransactionDriver;
  readonly tenant?: unknown;
}

/** Where the running code stands with one data source. */
export interface Frame {
  readonly engine: Engine;
  readonly tenancy: Tenancy | undefined;
  /** The transaction or savepoint that statements go to. */
  readonly scope: Scope | undefined;
  readonly block: Block | undefined;
  /** Whether a propagation has asked for statements to run without a transaction. */
  readonly autocommit: boolean;
  /** The name of the enclosing block that forbids writes, where no transaction has the database forbid them. */
  readonly readOnly: string | undefined;
  /** The transactions that wait for this code. */
  readonly suspended: readonly Transaction[];
  /** The declaration of a handler that this frame already satisfies. */
  readonly declaration: object | undefined;
}

const NONE: readonly Transaction[] = [];

const storage = shared('transactions.storage', () => new AsyncLocalStorage<readonly Frame[] | undefined>());

/** A frame outside any transaction, unless `changes` say otherwise. */
export function frameOf(engine: Engine, tenancy: Tenancy | undefined, changes?: Partial<Frame>): Frame {
  return {
    engine,
    tenancy,
    scope: changes?.scope,
    block: changes?.block,
    autocommit: changes?.autocommit ?? false,
    readOnly: changes?.readOnly,
    suspended: changes?.suspended ?? NONE,
    declaration: changes?.declaration,
  };
}

/** One frame for each data source that the running code has entered. */
export function currentFrames(): readonly Frame[] | undefined {
  return storage.getStore();
}

export function currentFrame(engine: Engine): Frame | undefined {
  const frames = storage.getStore();
  if (frames) for (const frame of frames) if (frame.engine === engine) return frame;
  return undefined;
}

export function enterFrame<T>(frame: Frame, work: () => T): T {
  const frames = storage.getStore();
  const entered = frames ? [frame, ...frames.filter(({ engine }) => engine !== frame.engine)] : [frame];
  return storage.run(entered, callEagerly<T>, work);
}

/** Runs `work` outside every transaction, for the same tenants. */
export function detach<T>(work: () => T): T {
  const outside = storage.getStore()?.map(({ engine, tenancy }) => frameOf(engine, tenancy));
  return outside ? storage.run(outside, callEagerly<T>, work) : callEagerly(work);
}

/** Runs `work` as if nothing had called it. */
export function isolate<T>(work: () => T): T {
  return storage.getStore() ? storage.run(undefined, work) : work();
}
