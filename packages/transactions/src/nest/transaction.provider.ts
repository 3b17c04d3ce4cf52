import type { Provider } from '@nestjs/common';
import { EXECUTION_INFO, type ExecutionInfo, executionProvider, type Next } from '../../../common/src/index.js';
import type { Engine } from '../engine/engine.js';
import { currentFrame, enterFrame, type Frame, frameOf, type Tenancy } from '../engine/frame.js';
import { propagate } from '../engine/propagate.js';
import { RollbackOnlyError } from '../transaction.errors.js';
import { type Declaration, findDeclaration } from './declaration.js';
import { getEngineToken, getTenancyToken, getTransactionToken } from './tokens.js';

const NO_OPTIONS = {};

/** The transaction of an execution, as an ordinary execution provider. */
export function transactionProvider(dataSource: string): Provider {
  const declarations = new WeakMap<object, Declaration | undefined>();

  function declarationOf({ type, handler }: ExecutionInfo): Declaration | undefined {
    // A decorator that starts the execution may know the method only as it was before @Transactional wrapped it.
    const method = (handler && type?.prototype[handler.name]) ?? handler;
    if (typeof method !== 'function') return undefined;
    if (!declarations.has(method)) {
      declarations.set(method, findDeclaration(handler, dataSource) ?? findDeclaration(method, dataSource));
    }
    return declarations.get(method);
  }

  return executionProvider({
    provide: getTransactionToken(dataSource),
    inject: [getEngineToken(dataSource), EXECUTION_INFO, { token: getTenancyToken(dataSource), optional: true }],
    useExecution(next, engine: Engine, info, tenancy: Tenancy | undefined) {
      const declaration = declarationOf(info);
      const caller = info.joined ? currentFrame(engine) : undefined;
      const frame = caller ? { ...caller, declaration } : frameOf(engine, tenancy, { declaration });
      // A stream may stay open for hours, and a list resolves its fields by the hundred.
      const isExempt = !declaration && (info.kind === 'sse' || info.kind === 'field');
      return isExempt ? enterFrame(frame, () => next(undefined)) : runHandler(frame, declaration, info, next);
    },
  });
}

function runHandler(frame: Frame, declaration: Declaration | undefined, info: ExecutionInfo, next: Next): unknown {
  let swallowed: { error: unknown; reply: unknown } | undefined;

  function work(): Promise<unknown> {
    const earlier = info.failures.length;
    return next(undefined).then((reply) => {
      if (info.failures.length === earlier || !frame.engine.frame.scope) return reply;
      const error = info.failures.at(-1);
      // The reply of a later run claims success, and the writes of the failed run cannot be told from its own.
      if (!info.lastRunFailed) throw new RollbackOnlyError(info.name, 'an earlier run of the handler', error);
      swallowed = { error, reply };
      throw error;
    });
  }

  return propagate(frame, declaration?.options ?? NO_OPTIONS, info.name, work).catch((error: unknown) => {
    if (swallowed && swallowed.error === error) return swallowed.reply;
    throw error;
  });
}
