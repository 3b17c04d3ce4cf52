import { ISOLATION_LEVELS, type TransactionOptions } from '../options/transaction-options.interface.js';
import { PropagationError, TransactionTimeoutError } from '../transaction.errors.js';
import { closeBlock, noteWrite, openBlock } from './block.js';
import { enterFrame, type Frame, frameOf } from './frame.js';
import { Savepoint } from './savepoint.js';
import type { Scope } from './scope.js';
import { withTimeout } from './timeout.js';

/** Runs `work` as its propagation says, given its caller's frame. It calls `work` before it returns. */
export function propagate<T>(
  caller: Frame,
  options: TransactionOptions,
  name: string,
  work: () => T,
): Promise<Awaited<T>> {
  const { engine, scope } = caller;
  switch (options.propagation ?? 'REQUIRED') {
    case 'REQUIRED':
      return scope ? join(caller, scope, options, name, work) : engine.begin(caller, options, name, work);
    case 'REQUIRES_NEW':
      return engine.begin(suspend(caller), options, name, work);
    case 'NESTED':
      return scope ? nest(caller, scope, options, name, work) : engine.begin(caller, options, name, work);
    case 'MANDATORY':
      if (scope) return join(caller, scope, options, name, work);
      return refuse(
        `${name} is MANDATORY, and there is no transaction.\nCall it inside @Transactional() or Transactions.run().`,
      );
    case 'SUPPORTS':
      return scope ? join(caller, scope, options, name, work) : autocommit(caller, options, name, work);
    case 'NOT_SUPPORTED':
      return autocommit(suspend(caller), options, name, work);
    case 'NEVER':
      if (!scope) return autocommit(caller, options, name, work);
      return refuse(
        `${name} is NEVER, and was called in the transaction of ${scope.name}.\n` +
          'Call it through Transactions.detach(), or give its caller Propagation.NOT_SUPPORTED.',
      );
  }
}

function refuse(message: string): Promise<never> {
  return Promise.reject(new PropagationError(message));
}

function suspend(caller: Frame): Frame {
  const { engine, tenancy, scope, declaration } = caller;
  if (!scope) return caller;
  const suspended = [...caller.suspended, scope.transaction].filter(({ outcome }) => outcome === undefined);
  return frameOf(engine, tenancy, { suspended, declaration });
}

function admit(scope: Scope, { isolation }: TransactionOptions, name: string): void {
  scope.refuseIfEnded(name);
  if (isolation === undefined) return;
  const { transaction } = scope;
  if (ISOLATION_LEVELS.indexOf(isolation) <= ISOLATION_LEVELS.indexOf(transaction.isolation)) return;
  throw new PropagationError(
    `${name} needs the isolation level ${isolation}, and the transaction of ${transaction.name} has ` +
      `${transaction.isolation}.\nAsk for ${isolation} where the transaction begins, or use Propagation.REQUIRES_NEW.`,
  );
}

async function join<T>(
  caller: Frame,
  scope: Scope,
  options: TransactionOptions,
  name: string,
  work: () => T,
): Promise<Awaited<T>> {
  admit(scope, options, name);
  const block = openBlock(caller, scope, name);
  const frame = { ...caller, block, readOnly: options.readOnly ? name : caller.readOnly };
  const { timeout } = options;
  try {
    return await withTimeout(
      () => enterFrame(frame, work),
      timeout,
      () => {
        const error = new TransactionTimeoutError(name, timeout as number);
        scope.fail(name, error);
        // Otherwise the rollback would wait for the statement that took too long.
        if (scope.isSending) scope.transaction.lease.abandon(error);
        return error;
      },
    );
  } catch (error) {
    scope.markRollbackOnly(name, error);
    throw error;
  } finally {
    closeBlock(block);
  }
}

async function nest<T>(
  caller: Frame,
  outer: Scope,
  options: TransactionOptions,
  name: string,
  work: () => T,
): Promise<Awaited<T>> {
  admit(outer, options, name);
  const scope = new Savepoint(outer, name);
  const frame = { ...caller, scope, readOnly: options.readOnly ? name : caller.readOnly };
  return await scope.run(
    () => enterFrame(frame, work),
    options.timeout,
    () => noteWrite(caller),
  );
}

async function autocommit<T>(
  caller: Frame,
  options: TransactionOptions,
  name: string,
  work: () => T,
): Promise<Awaited<T>> {
  return await enterFrame({ ...caller, autocommit: true, readOnly: options.readOnly ? name : caller.readOnly }, work);
}
