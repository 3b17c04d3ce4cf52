import type { Frame } from '../store/frame.js';
import type { HttpEntry } from './http-entry.js';

interface Path {
  readonly prev?: Path;
}

interface GraphqlContext {
  readonly req?: unknown;
  readonly reply?: { readonly request?: unknown };
}

/** Finds the context that a resolver belongs to. */
export class GraphqlEntry {
  readonly #byRootField = new WeakMap<Path, Frame>();

  constructor(private readonly http: HttpEntry) {}

  /** That of the HTTP request, or else that of the resolver's root field. */
  find(args: readonly unknown[], current: Frame | undefined): Frame | undefined {
    const context = args.at(-2) as GraphqlContext | undefined;
    const named = this.http.ofRequest(context?.req) ?? this.http.ofRequest(context?.reply?.request);
    const around = this.http.ofFrame(current);
    // An application's own GraphQL context may lack the request, or be one object that still holds an earlier one.
    const useAround = around && !around.isAnswered && (!named || named.isAnswered);
    const exchange = useAround ? around : named;
    if (exchange && !exchange.isUpgrade) return exchange.frame;
    const root = rootField(args);
    return root && this.#byRootField.get(root);
  }

  remember(args: readonly unknown[], frame: Frame): void {
    const root = rootField(args);
    if (root) this.#byRootField.set(root, frame);
  }
}

// Counted from the end, since the resolver of a federated reference has three arguments, not four.
function rootField(args: readonly unknown[]): Path | undefined {
  let path = (args.at(-1) as { path?: Path } | undefined)?.path;
  while (path?.prev) path = path.prev;
  return path;
}
