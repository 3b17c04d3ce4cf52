import { Inject, Injectable } from '@nestjs/common';
import { InvalidUsageError, Shared } from '../../../common/src/index.js';
import { detach } from '../engine/frame.js';
import type { Hook } from '../engine/hooks.js';
import { checkTransactionOptions } from '../options/check-options.js';
import {
  DEFAULT_DATA_SOURCE,
  type TransactionOptions,
  type TransactionOutcome,
} from '../options/transaction-options.interface.js';
import { NoTransactionError } from '../transaction.errors.js';
import { EngineRegistry } from './engine.registry.js';

const RUN = 'Transactions.run()';

/** Runs functions in transactions, and registers hooks on the current one. Injectable in any module and scope. */
@Shared('transactions.Transactions')
@Injectable()
export class Transactions {
  constructor(@Inject(EngineRegistry) private readonly registry: EngineRegistry) {}

  /** Runs `work` as `@Transactional()` runs a method. */
  run<T>(work: () => T): Promise<Awaited<T>>;
  /** Runs `work` as `@Transactional(options)` runs a method. */
  run<T>(options: TransactionOptions, work: () => T): Promise<Awaited<T>>;
  async run<T>(first: TransactionOptions | (() => T), second?: () => T): Promise<Awaited<T>> {
    const [options, work] = typeof first === 'function' && second === undefined ? [{}, first] : [first, second];
    checkTransactionOptions(RUN, options);
    checkFunction(RUN, work);
    const { dataSource = DEFAULT_DATA_SOURCE } = options;
    return await this.registry.get(dataSource, RUN).run(options, RUN, work);
  }

  /** Whether statements go to a transaction that has not ended. */
  isActive(dataSource: string = DEFAULT_DATA_SOURCE): boolean {
    const { scope } = this.registry.get(dataSource, 'Transactions.isActive()').frame;
    return scope !== undefined && !scope.hasEnded;
  }

  /** Runs `hook` after the current transaction has committed. */
  onCommit(hook: () => unknown, dataSource?: string): void {
    this.addHook('Transactions.onCommit()', 'commit', hook, () => hook(), dataSource);
  }

  /** Runs `hook` after the current transaction has ended, if the work around this call was rolled back. */
  onRollback(hook: (error: unknown) => unknown, dataSource?: string): void {
    this.addHook('Transactions.onRollback()', 'rollback', hook, (_, error) => hook(error), dataSource);
  }

  /** Runs `hook` after the current transaction has ended in any way. */
  onComplete(hook: (outcome: TransactionOutcome, error: unknown) => unknown, dataSource?: string): void {
    this.addHook('Transactions.onComplete()', 'complete', hook, hook, dataSource);
  }

  /** Calls `work` outside every transaction, so that it can outlive them. It needs one of its own in order to write. */
  detach<T>(work: () => T): T {
    checkFunction('Transactions.detach()', work);
    return detach(work);
  }

  /** Runs `work` in a transaction begun elsewhere: that of a TypeORM `EntityManager` or of a `pg` client. */
  async adopt<T>(handle: object, work: () => T): Promise<Awaited<T>> {
    checkFunction('Transactions.adopt()', work);
    for (const engine of this.registry.engines.values()) {
      const running = engine.adopt(handle, work);
      if (running) return await running;
    }
    throw new InvalidUsageError(
      'Transactions.adopt() was given something that belongs to no data source of this application.\n' +
        'Pass the EntityManager or the client of an open transaction, and import TransactionalModule for its data source.',
    );
  }

  private addHook(
    method: string,
    kind: Hook['kind'],
    given: unknown,
    run: Hook['run'],
    dataSource: string = DEFAULT_DATA_SOURCE,
  ): void {
    checkFunction(method, given);
    const { scope } = this.registry.get(dataSource, method).frame;
    if (!scope) throw new NoTransactionError(method, dataSource);
    scope.refuseIfEnded(method);
    scope.transaction.addHook({ kind, scope, run });
  }
}

function checkFunction(method: string, value: unknown): asserts value is (...args: never[]) => unknown {
  if (typeof value === 'function') return;
  throw new InvalidUsageError(`${method} needs a function. Pass () => work(), not the result of calling it.`);
}
