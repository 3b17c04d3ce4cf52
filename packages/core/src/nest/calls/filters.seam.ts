import { type ArgumentsHost, Catch, type ExceptionFilter, type Type } from '@nestjs/common';
import { BaseExceptionFilterContext } from '@nestjs/core/exceptions/base-exception-filter-context.js';
import { ExternalExceptionFilterContext } from '@nestjs/core/exceptions/external-exception-filter-context.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Transport } from '../../run/contracts.js';
import { execute } from '../../run/execute.js';
import type { RunnablePlan } from '../../run/execution.js';
import { type Application, applications } from '../container/application.js';
import { contextOfType } from '../container/execution-context.js';
import { filterSubject } from '../container/named-providers.js';
import { needsExecution } from '../container/providers/skipping.js';
import type { Container } from '../patch/internals.js';
import { derive, patch } from '../patch/seam.js';
import type { FilterAnswer, FilterTransport } from '../pipeline/filter-transport.js';
import { hostOfStandIn, isStandIn } from '../pipeline/stand-in.js';
import { planCall } from './standalone.js';

/** By `ArgumentsHost.getType()`, and `external` for every type that a library has named. */
type FilterTransports = Readonly<Record<string, FilterTransport>>;

interface FilterContext {
  readonly container: Container;
  reflectCatchExceptions(filter: object): Type[];
}

/** A filter in one of Nest's lists. */
interface Listed {
  readonly exceptionMetatypes: readonly Type[];
  /** `outranked` are the filters that would get the error if this one were not there, the best last. */
  func(exception: unknown, host: ArgumentsHost, outranked?: readonly Listed[]): unknown;
}

type GetFilter = (this: FilterContext, ...args: unknown[]) => object | null;
type ListFilters = (this: FilterContext, ...args: unknown[]) => Listed[];

class Anything {
  static [Symbol.hasInstance](): boolean {
    return true;
  }
}

/** Stands for a filter from a factory. What it catches is known only once it has been built. */
@Catch(Anything)
class UnbuiltFilter {}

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
        if (!application || !node) return filter;
        const executes = isStandIn(filter) || needsExecution(node, application.skippedFor(filterSubject(node, filter)));
        return executes ? inOwnExecution(application, this, node, filter, transports) : filter;
      },
  );
  patch<ListFilters>(
    BaseExceptionFilterContext,
    'createContext',
    (original) =>
      function (...args) {
        const filters = original.apply(this, args);
        filters.forEach((filter, index) => {
          if (filter.exceptionMetatypes[0] !== Anything) return;
          const outranked = filters.slice(0, index);
          filters[index] = { ...filter, func: (exception, host) => filter.func(exception, host, outranked) };
        });
        return filters;
      },
  );
}

const plans = new WeakMap<object, RunnablePlan>();

function planFilter(application: Application, node: ProviderNode, filter: object): RunnablePlan {
  const known = plans.get(filter);
  if (known !== undefined) return known;
  const subject = filterSubject(node, filter);
  const parts = isStandIn(filter) ? { wanted: [node], inquirer: hostOfStandIn(filter) } : { reached: node, wanted: [] };
  const plan = planCall(application, { subject, named: [], ...parts });
  plans.set(filter, plan);
  return plan;
}

function inOwnExecution(
  application: Application,
  context: FilterContext,
  node: ProviderNode,
  filter: object,
  transports: FilterTransports,
): object {
  const plan = planFilter(application, node, filter);
  const isUnbuilt = isStandIn(filter) && node.kind !== 'class';

  const catchInExecution: Listed['func'] = (exception, host, outranked = []) => {
    const type = host.getType<string>();
    const { requests, answer } =
      transports[context instanceof ExternalExceptionFilterContext && type !== 'graphql' ? 'external' : type] ??
      transports.external;
    const transport: Transport = { ...requests(application), contextOf: contextOfType(type) };
    const takes = (types: readonly Type[]): boolean =>
      types.length === 0 || types.some((it) => exception instanceof it);

    // Boxed, because an Observable here is the filter's answer and not work to be run inside the providers.
    const call = async (instance = filter as ExceptionFilter): Promise<FilterAnswer[]> =>
      isUnbuilt && !takes(context.reflectCatchExceptions(instance))
        ? []
        : [await settled(instance.catch(exception, host))];
    const outcome = execute({ runtime: application, plan, transport }, host.getArgs(), call).then((box) => {
      if (!Array.isArray(box)) return settled(box);
      if (box.length > 0) return box[0] as FilterAnswer;
      const next = outranked.findLast((it) => takes(it.exceptionMetatypes));
      return next && settled(next.func(exception, host));
    });
    return answer(outcome, host, application, exception);
  };

  return derive(isUnbuilt ? UnbuiltFilter.prototype : Object.getPrototypeOf(filter), { catch: catchInExecution });
}

async function settled(returned: unknown): Promise<FilterAnswer> {
  return { returned, value: await returned };
}
