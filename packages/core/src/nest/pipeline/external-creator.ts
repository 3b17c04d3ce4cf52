import { ExternalExceptionsHandler } from '@nestjs/core/exceptions/external-exceptions-handler.js';
import type { ArgumentsHost } from '@nestjs/common';
import type { ContextId } from '@nestjs/core';
import type { Method } from '../../../../common/src/index.js';
import type { Application } from '../container/application.js';
import type { Container, PipelineCreator, Wrapper } from '../patch/internals.js';
import type { Refuse } from './entry-hooks.js';
import type { FilterTransport } from './filter-transport.js';
import { standInContext } from './stand-in.js';

/** The arguments of `ExternalContextCreator.create`. */
export type Creation = [
  instance: object,
  callback: Method,
  methodName: string,
  metadataKey?: unknown,
  paramsFactory?: unknown,
  contextId?: ContextId,
  inquirerId?: string,
  options?: { readonly filters?: boolean },
  contextType?: string,
];

export interface ExternalFilters {
  next(error: unknown, host: ArgumentsHost): unknown;
}

/** Nest's `ExternalContextCreator`, with which GraphQL and community modules build their handlers. */
export interface ExternalCreator extends PipelineCreator {
  readonly container: Container;
  readonly externalErrorProxy: { createProxy(pipeline: Method, filters: ExternalFilters, type: string): Method };
  readonly filtersContextCreator: {
    create(
      instance: object,
      callback: Method,
      moduleKey?: string,
      contextId?: ContextId,
      inquirerId?: string,
    ): ExternalFilters;
  };
  create(...creation: Creation): Method;
}

/** Nest decides whether the filter has handled the error, which it cannot see through the promise of an execution. */
export const answerExternally: FilterTransport['answer'] = async (outcome, host, _application, exception) => {
  const answer = await outcome;
  const handler = new ExternalExceptionsHandler();
  handler.setCustomFilters([{ func: () => answer?.returned, exceptionMetatypes: [] }]);
  return handler.next(exception as Error, host);
};

export function refusingExternally(
  application: Application,
  creator: ExternalCreator,
  host: Wrapper | undefined,
  { instance, callback, type }: { instance: object; callback: Method; type: string },
): Refuse {
  return (error, args) => {
    const contextId = host && standInContext(application, host);
    const filters = creator.filtersContextCreator.create(instance, callback, host?.host?.token, contextId, host?.id);
    return creator.externalErrorProxy.createProxy(() => Promise.reject(error), filters, type)(...args);
  };
}
