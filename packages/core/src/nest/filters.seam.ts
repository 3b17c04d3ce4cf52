import type { ArgumentsHost, ExceptionFilter, HttpServer, Type } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { BaseExceptionFilterContext } from '@nestjs/core/exceptions/base-exception-filter-context.js';
import type { ProviderNode } from '../graph/provider-node.js';
import type { Transport } from '../run/contracts.js';
import { execute } from '../run/execute.js';
import { logFailure } from '../run/log.js';
import { type Application, applications } from './application.js';
import { contextOfType } from './execution-context.js';
import { httpTransport, rawResponse } from './http-transport.js';
import type { Container } from './internals.js';
import { ContextScope } from './request-scope.js';
import { derive, patch } from './seam.js';
import { isStandIn } from './stand-in.js';
import { planCall } from './standalone.js';

/** How a filter's execution fits one type of context. */
export interface FilterTransport {
  /** Finds the scope of the request that failed. */
  scopeOf(application: Application, args: readonly unknown[]): ReturnType<Transport['scopeOf']>;
  /** Turns the promise of what the filter returned into what Nest expects of a filter there. */
  answer(outcome: Promise<unknown>, host: ArgumentsHost, application: Application, exception: unknown): unknown;
}

/** By `ArgumentsHost.getType()`. */
export const filterTransports = new Map<string, FilterTransport>();

filterTransports.set('http', {
  scopeOf: (application, args) => httpTransport(application).scopeOf(args),
  // Nest does not wait for an HTTP filter, so its failure has nowhere to go but here.
  answer: (outcome, host, { container }) =>
    outcome.catch((error: unknown) => {
      if (rawResponse(host.getArgs()).headersSent)
        logFailure('An exception filter failed after it had replied.', error);
      else new BaseExceptionFilter(container.getHttpAdapterRef() as HttpServer).catch(error, host);
    }),
});

type GetFilter = (this: { container: Container }, ...args: unknown[]) => object | null;

/** Gives each call of a filter that is scoped, or has live handles, an execution of its own. */
export function patchFilters(): void {
  patch<GetFilter>(
    BaseExceptionFilterContext,
    'getFilterInstance',
    (original) =>
      function (...args) {
        const filter = original.apply(this, args);
        const application = applications.get(this.container);
        const node = filter && application?.enhancerNodes.get(filter);
        return application && node ? inOwnExecution(application, node, filter) : filter;
      },
  );
}

const wrapped = new WeakMap<object, ExceptionFilter>();

function inOwnExecution(application: Application, node: ProviderNode, filter: object): ExceptionFilter {
  const known = wrapped.get(filter);
  if (known !== undefined) return known;

  const type = filter.constructor as Type;
  const subject = { kind: 'filter' as const, name: `${node.name}.catch`, type, handler: type.prototype.catch };
  const parts = isStandIn(filter) ? { wanted: [node] } : { reached: node, wanted: [] };
  const plan = planCall(application, { subject, named: [], ...parts });

  const catchInExecution = (exception: unknown, host: ArgumentsHost): unknown => {
    const custom = filterTransports.get(host.getType());
    const transport: Transport = {
      scopeOf: (args) => custom?.scopeOf(application, args) ?? ContextScope.fresh(application, args[0]),
      contextOf: contextOfType(host.getType()),
    };
    // Boxed, because an Observable here is the filter's answer and not work to be run inside the providers.
    const call = async (instance = filter as ExceptionFilter): Promise<unknown[]> => [
      await instance.catch(exception, host),
    ];
    const outcome = execute({ runtime: application, plan, transport }, host.getArgs(), call).then((box) =>
      Array.isArray(box) ? box[0] : box,
    );
    return custom === undefined ? outcome : custom.answer(outcome, host, application, exception);
  };

  const wrapper = derive(Object.getPrototypeOf(filter) as ExceptionFilter, { catch: catchInExecution });
  wrapped.set(filter, wrapper);
  return wrapper;
}
