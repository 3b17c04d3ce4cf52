import type { ArgumentsHost, ExceptionFilter, Type } from '@nestjs/common';
import { BaseExceptionFilterContext } from '@nestjs/core/exceptions/base-exception-filter-context.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Transport } from '../../run/contracts.js';
import { execute } from '../../run/execute.js';
import { type Application, applications } from '../container/application.js';
import { contextOfType } from '../container/execution-context.js';
import { ContextScope } from '../container/request-scope.js';
import type { Container } from '../patch/internals.js';
import { derive, patch } from '../patch/seam.js';
import type { FilterTransport } from '../pipeline/filter-transport.js';
import { isStandIn } from '../pipeline/stand-in.js';
import { planCall } from './standalone.js';

/** By `ArgumentsHost.getType()`. */
type FilterTransports = ReadonlyMap<string, FilterTransport>;

type GetFilter = (this: { container: Container }, ...args: unknown[]) => object | null;

/** Gives each call of a filter that is scoped, or has live handles, an execution of its own. */
export function patchFilters(transports: FilterTransports): void {
  patch<GetFilter>(
    BaseExceptionFilterContext,
    'getFilterInstance',
    (original) =>
      function (...args) {
        const filter = original.apply(this, args);
        const application = applications.get(this.container);
        const node = filter && application?.enhancerNodes.get(filter);
        return application && node ? inOwnExecution(application, node, filter, transports) : filter;
      },
  );
}

const wrapped = new WeakMap<object, ExceptionFilter>();

function inOwnExecution(
  application: Application,
  node: ProviderNode,
  filter: object,
  transports: FilterTransports,
): ExceptionFilter {
  const known = wrapped.get(filter);
  if (known !== undefined) return known;

  const type = filter.constructor as Type;
  const subject = { kind: 'filter' as const, name: `${node.name}.catch`, type, handler: type.prototype.catch };
  const parts = isStandIn(filter) ? { wanted: [node] } : { reached: node, wanted: [] };
  const plan = planCall(application, { subject, named: [], ...parts });

  const catchInExecution = (exception: unknown, host: ArgumentsHost): unknown => {
    const custom = transports.get(host.getType());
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
