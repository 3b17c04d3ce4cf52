import type { Provider } from '@nestjs/common';
import {
  CLOSES_WITH_HANDLER,
  EXECUTION_INFO,
  type ExecutionInfo,
  executionProvider,
  type HandlerInfo,
  IS_IDLE_FOR,
  type Next,
  SKIPS_HANDLER,
} from '../../../common/src/index.js';
import type { TransactionOptions } from '../options/transaction-options.interface.js';
import type { Engine } from '../propagation/engine.js';
import { isTooLateForBlock } from '../propagation/blocks/late-work.js';
import {
  currentContext,
  currentContexts,
  enterContext,
  type TransactionContext,
  contextOf,
} from '../propagation/context.js';
import { propagate } from '../propagation/blocks/propagate.js';
import { noteEntered } from '../propagation/request-view.js';
import { tenancyOf } from '../propagation/tenants.js';
import { RollbackOnlyError } from '../transaction.errors.js';
import type { Tenancy } from '../transaction/source.js';
import { type Declaration, findDeclaration } from './declaration.js';
import { getEngineToken, getTenancyToken, getTransactionToken } from './tokens.js';

const NO_OPTIONS = {};
const NESTED = { propagation: 'NESTED' } as const;
const WITHOUT_TRANSACTION: readonly unknown[] = ['SUPPORTS', 'NOT_SUPPORTED', 'NEVER'];

/** The transaction of an execution, as an ordinary execution provider. */
export function transactionProvider(dataSource: string): Provider {
  const declarations = new WeakMap<object, Declaration | undefined>();

  function declarationOf({ type, handler }: HandlerInfo): Declaration | undefined {
    // A decorator that starts the execution may know the method only as it was before @Transactional wrapped it.
    const method = (handler && type?.prototype[handler.name]) ?? handler;
    if (typeof method !== 'function') return undefined;
    if (!declarations.has(method)) {
      declarations.set(method, findDeclaration(handler, dataSource) ?? findDeclaration(method, dataSource));
    }
    return declarations.get(method);
  }

  function isIdleFor(handler: HandlerInfo): boolean {
    const declaration = declarationOf(handler);
    return isExempt(declaration, handler) || WITHOUT_TRANSACTION.includes(declaration?.options.propagation);
  }

  /** A handler that would get neither a transaction nor a tenant needs no plan. */
  function skips(handler: HandlerInfo, { options }: Engine): boolean {
    if (declarationOf(handler)) return false;
    const hasTenants = options.needsTenancy === true || options.tenant !== undefined;
    return !hasTenants && (handler.kind === 'field' || options.coversHandler?.(handler) === false);
  }

  const provider = executionProvider({
    provide: getTransactionToken(dataSource),
    inject: [getEngineToken(dataSource), EXECUTION_INFO, { token: getTenancyToken(dataSource), optional: true }],
    useExecution(next, engine: Engine, info, resolved: Tenancy | undefined) {
      const declaration = declarationOf(info);
      const tenancy = tenancyOf(engine, info, resolved);
      const ambient = currentContext(engine);
      const caller = info.joined ? ambient : undefined;
      const origin = { execution: info, caller: caller?.origin, hasWritten: false };
      const context = caller
        ? { ...caller, origin, declaration }
        : contextOf({ engine, tenancy, origin, isAftermath: ambient?.isAftermath }, { declaration });
      const mayBeAround = engine.policy.onlyAroundHandler || ambient?.tenancy?.isChosen;
      const around = !caller && mayBeAround && transactionOfEnhancer(engine, info);
      if (around) return runHandler({ ...around, origin, declaration }, declaration?.options ?? NESTED, info, next);
      // Such a listener has joined as it was entered, and a second block would make its failure its caller's.
      const hasJoined = !engine.policy.listenersCanVeto && !declaration && context.scope && !isTooLateForBlock(context);
      const isCovered = declaration !== undefined || engine.options.coversHandler?.(info) !== false;
      if (!hasJoined && isCovered && !isExempt(declaration, info))
        return runHandler(context, declaration?.options ?? NO_OPTIONS, info, next);
      noteEntered(context);
      return enterContext(context, () => next(undefined));
    },
  });
  return Object.assign(provider, { [IS_IDLE_FOR]: isIdleFor, [SKIPS_HANDLER]: skips, [CLOSES_WITH_HANDLER]: true });
}

/** A stream may stay open for hours, and a list resolves its fields by the hundred. */
function isExempt(declaration: Declaration | undefined, { kind }: HandlerInfo): boolean {
  return !declaration && (kind === 'sse' || kind === 'field');
}

/** An interceptor may have put a transaction of its own around the handler. A second one would wait for its locks. */
function transactionOfEnhancer(engine: Engine, { args }: ExecutionInfo): TransactionContext | undefined {
  const context = currentContext(engine);
  // A shared queue may have called the handler from another request's.
  const isOwn =
    context?.scope?.hasEnded === false && context.entry?.every((argument, index) => argument === args[index]);
  return isOwn ? context : undefined;
}

/** Whether the running execution has written to any data source. */
function hasWritten(): boolean {
  return currentContexts()?.some(({ origin, scope }) => origin?.hasWritten || scope?.transaction.writes) ?? false;
}

function runHandler(
  context: TransactionContext,
  options: TransactionOptions,
  info: ExecutionInfo,
  next: Next,
): unknown {
  let swallowed: { error: unknown; reply: unknown } | undefined;

  function work(): Promise<unknown> {
    const earlier = info.failures.length;
    const entered = currentContext(context.engine) as TransactionContext;
    noteEntered(entered);
    const transaction = entered.scope?.transaction;
    if (transaction && transaction !== context.scope?.transaction) {
      transaction.isolation.policy = context.engine.policy;
      if (!info.joined) transaction.isUnwanted = () => info.hasCallerLeft && !hasWritten();
    }
    return next(undefined).then((reply) => {
      if (info.failures.length === earlier || !entered.scope) return reply;
      const error = info.failures.at(-1);
      // The reply of a later run claims success, and the writes of the failed run cannot be told from its own.
      if (!info.lastRunFailed) throw new RollbackOnlyError(info.name, 'an earlier run of the handler', error);
      swallowed = { error, reply };
      throw error;
    });
  }

  return propagate(context, options, options.name ?? info.name, work).catch((error: unknown) => {
    if (swallowed && swallowed.error === error) return swallowed.reply;
    throw error;
  });
}
