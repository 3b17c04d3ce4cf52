// Whom a listener or a command runs for. Its providers see the request that started it, and not its payload.
import type { Entry, EntryHook } from '../../../../../common/src/index.js';
import type { Transport } from '../../../run/contracts.js';
import { type Attempt, Execution, type RunnablePlan } from '../../../run/execution.js';
import { currentEntry, runInEntry } from '../../../run/live/ambient.js';
import type { Application } from '../../container/application.js';
import { contextOfType } from '../../container/execution-context.js';
import { closesWithHandler } from '../../container/providers/wrapper-source.js';
import { ContextScope } from '../../container/request-scope.js';

/** Lets a listener find the request that called it where there is no frame: in a handler that has no plan, or a filter. */
class EntryKeeper implements EntryHook {
  constructor(private readonly application: Application) {}

  enter<T>(entry: Entry, proceed: () => T): T {
    return entry.kind === 'standalone' ? proceed() : runInEntry(this.application, entry, proceed);
  }
}

/** Has the application remember each handler's request, if one of its providers could depend on that. */
export function rememberRequests(application: Application): void {
  const { hooks, readsRequests } = application;
  if (readsRequests && !hooks.some((hook) => hook instanceof EntryKeeper)) hooks.push(new EntryKeeper(application));
}

/** Stands for the request that is calling, where it has no execution. */
export function unplannedRequest(application: Application, plan: RunnablePlan): Attempt | undefined {
  const entry = currentEntry(application);
  if (entry === undefined) return undefined;
  const request = requestOf(entry);
  if (typeof request !== 'object' || request === null) return undefined;
  const type = CONTEXT_TYPES[entry.kind] ?? entry.kind;
  const scopeOf = (): ContextScope =>
    type === 'http' ? ContextScope.of(application, request) : ContextScope.fresh(application, request);
  return unplannedCaller(application, plan, entry.args, { scopeOf, contextOf: contextOfType(type) });
}

const CONTEXT_TYPES: Partial<Record<Entry['kind'], string>> = { sse: 'http', field: 'graphql' };

function requestOf({ kind, args }: Entry): unknown {
  if (kind === 'graphql' || kind === 'field') return args.at(-2);
  if (kind !== 'rpc') return args[0];
  // Nest makes its own such object only for a scoped handler.
  const [data, context] = args;
  return { data, context, getData: () => data, getContext: () => context };
}

/** Stands for a caller that has no execution. It lends nothing, but its transaction and request context carry over. */
export function unplannedCaller(
  application: Application,
  plan: RunnablePlan,
  args: readonly unknown[],
  transport: Transport,
): Attempt {
  const nothing = { ...plan, steps: [], slots: new Map(), needsContextId: false, keepsInstances: false };
  const execution = new Execution(application, nothing, transport, args, undefined, undefined);
  execution.end();
  return execution.root;
}

/** Whether a call from `frame` comes too late to share the providers that `plan` needs. */
export function isTooLate({ ended, child, execution }: Attempt, plan: RunnablePlan): boolean {
  if (ended) return true;
  if (child === undefined || child.ended) return false;
  // Commit hooks run in the closing work of a transaction. Any other provider's value is still good at that point.
  const step = execution.plan.steps.find(({ kind, slot }) => kind === 'open' && slot === child.base);
  return step?.kind === 'open' && plan.slots.has(step.node) && closesWithHandler(step.node);
}

/** How an execution belongs to the request of `frame`, without sharing its providers. */
export function following(frame: Attempt): Partial<Transport> & { readonly follows: Execution } {
  const { outermost } = frame.execution;
  // Going back to the first keeps a chain of listeners from holding on to all of its links.
  const first = (outermost.transport.follows as Execution | undefined) ?? outermost;
  // A timer or a script has no request to take the place of the payload.
  if (first.transportRequest === undefined) return { follows: first };
  return { follows: first, scopeOf: () => first.scope, contextOf: () => first.context };
}
