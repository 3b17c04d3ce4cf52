import type { Entry, EntryHook } from '../../../core/src/extension.js';
import { runLifecycle } from '../lifecycle/run-lifecycle.js';
import type { RequestContextOrigin } from '../options/request-context-options.interface.js';
import type { Settings } from '../options/settings.js';
import type { RequestContextType } from '../request-context.interface.js';
import { generateId } from '../store/context-id.js';
import type { ContextState, ContextOwner, Work } from '../store/context-state.js';
import { currentState, nestedState, resumeIn, runIn } from '../store/state.storage.js';
import { GraphqlEntry } from './graphql-entry.js';
import type { HttpEntry } from './http-entry.js';
import { messageHeader } from './message-header.js';
import { openState } from './open-state.js';
import { subscribeIn } from './subscribe-in.js';

const TYPES: Record<Entry['kind'], RequestContextType> = {
  http: 'http',
  sse: 'http',
  graphql: 'graphql',
  field: 'graphql',
  rpc: 'rpc',
  ws: 'ws',
  job: 'job',
  external: 'rpc',
  standalone: 'standalone',
  filter: 'standalone',
};

/** Puts every handler, on every transport, in the context that it belongs to, or in a new one. */
export class ContextEntryHook implements EntryHook {
  /** Left out where there is nothing to run, which spares each handler a layer of promises. */
  readonly around?: EntryHook['around'];
  readonly #graphql: GraphqlEntry;
  /** The contexts that `enter` has opened and whose lifecycle `around` has yet to start. */
  readonly #unstarted = new WeakMap<Work, RequestContextOrigin>();

  constructor(
    private readonly owner: ContextOwner,
    private readonly settings: Settings,
    private readonly http: HttpEntry,
  ) {
    this.#graphql = new GraphqlEntry(http);
    if (settings.hasLifecycle) this.around = (_entry, proceed) => this.#around(proceed);
  }

  enter<T>(entry: Entry, proceed: () => T): T {
    const current = currentState(this.owner);
    const existing = this.#find(entry, current);
    if (existing) return resumeIn(existing, proceed);
    const state = this.#open(entry, current);
    const reply = runIn(state, proceed);
    return entry.kind === 'rpc' || entry.kind === 'ws' ? (subscribeIn(state, reply) as T) : reply;
  }

  #find(entry: Entry, current: ContextState | undefined): ContextState | undefined {
    const { kind, args, joined, follows } = entry;
    if (joined || follows) return current?.work.isTornDown ? undefined : current;
    if (kind === 'filter') return this.http.ofRequest(args[0])?.state ?? current;
    if (kind === 'external') return args.map((arg) => this.http.ofRequest(arg)).find(Boolean)?.state;
    if (TYPES[kind] === 'http') return this.http.ofRequest(args[0])?.state;
    return TYPES[kind] === 'graphql' ? this.#graphql.find(entry, current) : undefined;
  }

  #open({ kind, args }: Entry, current: ContextState | undefined): ContextState {
    const { owner, settings } = this;
    const type = TYPES[kind];
    const header = (name: string): string | undefined => (type === 'rpc' ? messageHeader(args, name) : undefined);
    const origin = { type, args, header };
    const state =
      type === 'standalone'
        ? nestedState({ id: generateId(settings.generateId), type, owner }, current)
        : openState(owner, settings, origin);
    if (type === 'graphql') this.#graphql.remember(args, state);
    if (settings.hasLifecycle) this.#unstarted.set(state.work, origin);
    return state;
  }

  async #around(proceed: () => Promise<unknown>): Promise<unknown> {
    const state = currentState(this.owner);
    const origin = state && this.#unstarted.get(state.work);
    if (origin) return this.#start(state, origin, proceed);

    // A handler outlives the response when its client leaves, and teardown must not run under it.
    const pending = this.http.ofState(state)?.pending;
    pending?.add();
    try {
      return await proceed();
    } finally {
      pending?.remove();
    }
  }

  async #start(state: ContextState, origin: RequestContextOrigin, proceed: () => Promise<unknown>): Promise<unknown> {
    this.#unstarted.delete(state.work);
    let outcome: Promise<unknown> | undefined;
    const settle = async (run: () => Promise<unknown>): Promise<void> => {
      outcome = (async () => run())();
      await Promise.allSettled([outcome]);
    };
    await runLifecycle(this.settings, state, origin, {
      proceed: () => settle(proceed),
      refuse: (error) => settle(() => Promise.reject(error)),
    });
    return outcome;
  }
}
