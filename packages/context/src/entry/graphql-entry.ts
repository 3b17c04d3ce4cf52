import type { Entry } from '../../../core/src/extension.js';
import type { ContextState } from '../store/context-state.js';
import type { HttpEntry } from './http-entry.js';

interface Path {
  readonly prev?: Path;
}

interface Info {
  readonly path?: Path;
  readonly operation?: { readonly operation?: string };
}

interface GraphqlContext {
  readonly req?: unknown;
  readonly reply?: { readonly request?: unknown };
}

/** Finds the context that a resolver belongs to. */
export class GraphqlEntry {
  readonly #byRootField = new WeakMap<Path, ContextState>();
  /** By GraphQL context and operation, since each event has paths of its own. `null` where subscribers share both. */
  readonly #subscriptions = new WeakMap<object, WeakMap<object, ContextState | null>>();

  constructor(private readonly http: HttpEntry) {}

  /** That of the HTTP request, or else that of the resolver's root field or subscription. */
  find({ kind, args }: Entry, current: ContextState | undefined): ContextState | undefined {
    const context = args.at(-2) as GraphqlContext | undefined;
    const named = this.http.ofRequest(context?.req) ?? this.http.ofRequest(context?.reply?.request);
    const around = this.http.ofState(current);
    // An application's own GraphQL context may lack the request, or be one object that still holds an earlier one.
    const useAround = around && !around.isAnswered && (!named || named.isAnswered);
    const exchange = useAround ? around : named;
    if (exchange && !exchange.isUpgrade) return exchange.state;
    const root = rootField(args);
    const own = root && this.#byRootField.get(root);
    if (own || kind !== 'field') return own;
    const operation = subscriptionOf(args);
    return (operation && this.#subscriptions.get(context as object)?.get(operation)) ?? undefined;
  }

  remember(args: readonly unknown[], state: ContextState): void {
    const root = rootField(args);
    if (root) this.#byRootField.set(root, state);
    const [context, operation] = [args.at(-2), subscriptionOf(args)];
    if (!operation || typeof context !== 'object' || context === null) return;
    const known = this.#subscriptions.get(context) ?? new WeakMap<object, ContextState | null>();
    this.#subscriptions.set(context, known.set(operation, known.has(operation) ? null : state));
  }
}

function subscriptionOf(args: readonly unknown[]): object | undefined {
  const operation = (args.at(-1) as Info | undefined)?.operation;
  return operation?.operation === 'subscription' ? operation : undefined;
}

// Counted from the end, since the resolver of a federated reference has three arguments, not four.
function rootField(args: readonly unknown[]): Path | undefined {
  let path = (args.at(-1) as Info | undefined)?.path;
  while (path?.prev) path = path.prev;
  return path;
}
