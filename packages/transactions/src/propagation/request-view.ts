import { holdersOf } from '../../../common/src/index.js';
import type { Source } from '../transaction/source.js';
import { EngineView } from './engine-view.js';
import { currentContext, type Origin, type TransactionContext, contextOf } from './context.js';

const ENTERED = Symbol.for('nest-execution.transactions.entered');

/** Records the context in which an execution runs its handler, for the views of its request. */
export function noteEntered(context: TransactionContext): void {
  const request = context.origin?.execution.request as { [ENTERED]?: TransactionContext[] };
  const entered = request[ENTERED]?.filter((other) => other.engine !== context.engine || isRunning(other)) ?? [];
  entered.push(context);
  request[ENTERED] = entered;
}

function isRunning({ scope, origin }: TransactionContext): boolean {
  return scope ? !scope.hasEnded : !origin?.execution.isAnswered;
}

function isOf(origin: Origin | undefined, request: object): boolean {
  return origin !== undefined && (origin.execution.request === request || isOf(origin.caller, request));
}

/** Whether both serve one GraphQL operation, and different fields of it. Each field has a transaction of its own, or none. */
function isSiblingField({ entry }: TransactionContext, { origin }: TransactionContext): boolean {
  const [operation, field] = [2, 3];
  const args =
    origin?.execution.kind === 'graphql' || origin?.execution.kind === 'field' ? origin.execution.args : undefined;
  return (
    entry !== undefined && args !== undefined && entry[operation] === args[operation] && entry[field] !== args[field]
  );
}

/** Uses the transaction and the tenant of one request, even where a shared queue calls it in another's context. */
export class RequestView<Engine extends Source> extends EngineView<Engine> {
  constructor(
    readonly engine: Engine,
    private readonly request: object,
  ) {
    super();
  }

  get context(): TransactionContext {
    const { engine, request } = this;
    const ambient = currentContext(engine);
    if (isOf(ambient?.origin, request)) return ambient as TransactionContext;
    const entered = (request as { [ENTERED]?: TransactionContext[] })[ENTERED]?.filter(
      (context) => context.engine === engine,
    );
    const running = entered?.findLast(isRunning);
    if (!running && entered?.length && ambient?.origin && isRunning(ambient)) this.#warnOfKeptClient();
    // What only marks the entry of a handler has no tenant, and the request has.
    const isMark = engine.options.tenant && !ambient?.tenancy;
    // A middleware or a filter may have begun a transaction itself, which no execution owns.
    if (ambient && !isMark && !ambient.origin && (!running || isSiblingField(ambient, running))) return ambient;
    // An interceptor or a filter that is outside the handler's transaction stays outside once that has ended.
    if (!ambient && !running && engine.policy.onlyAroundHandler) return contextOf({ engine });
    return running ?? entered?.at(-1) ?? contextOf({ engine });
  }

  #warnOfKeptClient(): void {
    const holders = holdersOf(this.request).join(' or ');
    if (!holders) return;
    this.engine.warnOnce(
      `kept by ${holders}`,
      `The client that ${holders} got for one request was used by another request, after the first had ended. It ` +
        'still belongs to the first, and has its tenant.\nKeep it no longer than the instance that injected it. To cache ' +
        'a client, make it in a singleton or in a factory provider.',
    );
  }
}
