import type { ExecutionContext } from '@nestjs/common';
import type { ExecutionInfo } from '../../../common/src/index.js';
import type { ProviderNode } from '../graph/provider-node.js';
import type { Subject } from '../plan/plan.js';

/** A request-scoped instance, in the shape that Nest's injector reads too. */
export interface Kept {
  instance: unknown;
  isResolved: boolean;
  isPending: boolean;
  /** Resolves once a pending instance is ready, or with the error that prevented it. */
  donePromise: Promise<unknown> | undefined;
}

/** The instances that stay one per request, however many executions and attempts the request has. */
export interface RequestScope {
  /** What `REQUEST` injects. */
  readonly request: unknown;
  /** Stands for the request, to plans and to Nest's injector alike. The first object that is proposed stays. */
  keyOr(proposed?: object): object;
  /** The executions that are running in it. */
  readonly executions: object[];
  find(node: ProviderNode): Kept | undefined;
  keep(node: ProviderNode, kept: Kept): void;
  forget(node: ProviderNode): void;
  /** Has Nest's own injector resolve `node` for this request. */
  delegate(node: ProviderNode): Promise<unknown>;
}

/** What an execution asks of the way it was called. `args` are Nest's arguments for that transport. */
export interface Transport {
  /**
   * Present where an Observable is sent value by value. It says what the caller's leaving means for such a stream:
   * its normal end, or its failure.
   */
  readonly streams?: 'until-left' | 'to-completion';
  readonly answersItself?: boolean;
  /** Present where the execution belongs to the request of an earlier one, whose providers it does not share. */
  readonly follows?: ExecutionInfo;
  /** Present where the execution keeps its instances in its own scope, although it has a caller. */
  readonly hasOwnScope?: true;
  scopeOf(args: readonly unknown[]): RequestScope;
  /** What stands for a request that has several executions, found without making its scope. */
  keyOf?(args: readonly unknown[]): object | undefined;
  /** Whether the request has had its reply, where that can come later than the end of an execution. */
  isAnswered?(args: readonly unknown[]): boolean;
  /** What `REQUEST` injects, where that is known without making the scope. */
  requestOf?(args: readonly unknown[]): unknown;
  contextOf(args: readonly unknown[], subject: Subject): ExecutionContext;
  /** Calls `leave` when the caller goes away, and returns the way to stop watching. */
  watch?(args: readonly unknown[], leave: () => void): () => void;
  /** Looks after a result that holds a resource while the providers close, and returns the way to free it. */
  park?(result: unknown): (() => void) | undefined;
  /** For a result that must be sent while the providers are open: what to send, and the end of that sending. */
  hold?(args: readonly unknown[], result: unknown): { body: unknown; sent: Promise<void> } | undefined;
  /** Hears that the interceptors let a call through, and that it failed before the handler. */
  turnedAway?(args: readonly unknown[]): void;
}
