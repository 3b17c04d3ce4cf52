import {
  ALWAYS_OPEN,
  ENTRY_HOOK,
  type EntryHook,
  followsRequest,
  HANDLER_OBSERVER,
  type HandlerInfo,
  type HandlerObserver,
  InvalidUsageError,
  MissingDependencyError,
  ONLY_AROUND_HANDLER,
  shared,
  tokenName,
  undecorated,
} from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Surroundings } from '../../plan/plan.js';
import type { Execution, RunnablePlan, Runtime } from '../../run/execution.js';
import { createLiveHandle } from '../../run/live/live-handle.js';
import { RunningExecutions } from '../../run/running-executions.js';
import type { Container, NestInjector } from '../patch/internals.js';
import { HandlerList } from './handler-list.js';
import { claim } from './providers/ownership.js';
import { ProviderGraph } from './providers/provider-graph.js';
import { unwrapForward } from './providers/provider-lookup.js';
import { NONE_SKIPPED, type Skipped, skipTestOf } from './providers/skipping.js';
import { closesWithHandler, sourceOf } from './providers/wrapper-source.js';
import { DEFAULT_SETTINGS, type Settings, SETTINGS } from './settings.js';

/** The application that each of Nest's containers belongs to. */
export const applications = shared('applications', () => new WeakMap<Container, Application>());

/** Everything that this package knows about one Nest application. Nothing here is shared with another. */
export class Application implements Runtime, Surroundings {
  readonly graph: ProviderGraph = new ProviderGraph(this);
  readonly settings: Settings = { ...DEFAULT_SETTINGS };
  readonly running = new RunningExecutions<Execution>();
  readonly hooks: EntryHook[] = [];
  readonly handlers = new HandlerList();
  /** The providers that every handler opens. */
  readonly always: ProviderNode[] = [];
  /** Those of `always` that no guard, interceptor or pipe opens. */
  readonly onlyAroundHandler = new Set<ProviderNode>();
  /** Each stops a source of executions that Nest would close only together with the data sources. */
  readonly intakes: (() => void)[] = [];
  /** The plan of each handler that has one. */
  readonly plans: RunnablePlan[] = [];
  /** The node behind an enhancer that Nest hands to a pipeline: a stand-in, or a singleton with live handles. */
  readonly enhancerNodes = new WeakMap<object, ProviderNode>();
  /** Whether any module declares an execution provider. */
  lends = false;
  /** Whether any execution provider can tell one request from another, as a tenant's does. */
  readsRequests = false;
  /** Whether any provider is per-execution or has a live handle. */
  usesExecutions = false;
  /** Whether any provider injects a `ModuleRef`. */
  injectsModuleRef = false;
  /** Whether any singleton gives something else to a class that is built for one request. */
  hasFollowers = false;
  /** Whether its singletons exist, and with them its hooks and options. */
  isLoaded = false;
  ambient = false;
  debug = false;
  readonly #handles = new Map<ProviderNode, object>();
  readonly #skipTests = new Map<ProviderNode, (handler: HandlerInfo) => boolean>();
  readonly #singletons = new Map<unknown, ProviderNode>();

  constructor(
    readonly container: Container,
    readonly injector: NestInjector,
  ) {}

  /** Whether any handler could need a plan without naming a provider itself. */
  get mayPlan(): boolean {
    return this.usesExecutions || this.always.length > 0 || this.settings.compileRequestScope;
  }

  /** Whether any handler could need a plan, the entry hooks or an observer. */
  get mayWrap(): boolean {
    return this.mayPlan || this.hooks.length > 0 || this.handlers.observers.length > 0;
  }

  /** In preview mode Nest runs no constructor, so a provider has no fields. */
  get isPreview(): boolean {
    return this.container.contextOptions?.preview === true;
  }

  /** The execution providers that leave this handler out. */
  skippedFor(handler: HandlerInfo): Skipped {
    if (this.#skipTests.size === 0) return NONE_SKIPPED;
    return new Set([...this.#skipTests].flatMap(([node, skips]) => (skips(handler) ? node : [])));
  }

  /** Lists the plan of a handler, in the place of the one that it had. */
  list(plan: RunnablePlan, earlier?: RunnablePlan): void {
    if (earlier === undefined) this.plans.push(plan);
    else this.plans[this.plans.indexOf(earlier)] = plan;
    // What a `ModuleRef` builds may have a live handle, and then it is too late to give the execution an ambient frame.
    this.ambient ||=
      plan.reachesModuleRef && plan.steps.some((step) => step.kind === 'open' && !closesWithHandler(step.node));
  }

  handleFor(node: ProviderNode): object {
    this.ambient = true;
    if (!this.#handles.has(node)) this.#handles.set(node, createLiveHandle(node));
    return this.#handles.get(node) as object;
  }

  /** A singleton of any module. */
  get<T>(token: unknown): T | undefined {
    const node = this.#singletons.get(token) ?? this.graph.anywhere(token).find((it) => !it.scoped);
    if (node !== undefined) this.#singletons.set(token, node);
    return undecorated(node?.source.instance()) as T | undefined;
  }

  /** The one provider under `token`, for callers that stand in no module. */
  find(token: unknown, asker: string): ProviderNode {
    const [root] = [...this.container.getModules().values()].filter(
      (it) => it !== this.container.getInternalCoreModuleRef(),
    );
    const visible = this.graph.visibleFrom(root, token);
    const found = visible === undefined ? this.graph.anywhere(unwrapForward(token)) : [visible];
    const name = token === undefined ? undefined : tokenName(token);
    if (found.length === 0) throw new MissingDependencyError(name, root.name, asker);
    if (found.length === 1) return found[0];
    throw new InvalidUsageError(
      `${asker} cannot choose between the providers of ${name} in ${found.map((it) => it.moduleName).join(' and ')}.\n` +
        `Export one of them from a module that ${root.name} imports, or give them different tokens.`,
    );
  }

  /** Takes note of what the singletons among `nodes` offer, now that they exist. */
  adoptSingletons(nodes: readonly ProviderNode[]): void {
    for (const node of nodes) {
      const skips = this.isPreview ? undefined : skipTestOf(node);
      if (skips !== undefined) this.#skipTests.set(node, skips);
      const instance = node.scoped ? undefined : node.source.instance();
      this.hasFollowers ||= node.scope !== 'transient' && followsRequest(instance);
      if (typeof instance !== 'object' || instance === null) continue;
      const source = sourceOf(node);
      if (node.kind === 'value') claim(instance, source);
      if (node.reachesLive) this.enhancerNodes.set(instance, node);
      if (node.scope === 'transient') continue;

      const { always, onlyAroundHandler, hook, observer, settings } = offersOf(instance);
      for (const token of Array.isArray(always) ? always : []) {
        const provider = this.graph.visibleFrom(source.module, token) ?? this.find(token, 'forRoot({ always })');
        this.always.push(provider);
        if (onlyAroundHandler === true) this.onlyAroundHandler.add(provider);
      }
      if (typeof hook === 'object' && !this.hooks.includes(hook as EntryHook)) this.hooks.push(hook as EntryHook);
      const { observers } = this.handlers;
      if (typeof observer === 'object' && !observers.includes(observer as HandlerObserver))
        observers.push(observer as HandlerObserver);
      if (typeof settings === 'object') Object.assign(this.settings, settings);
    }
    this.debug = this.settings.debug;
    this.isLoaded = true;
  }
}

type Offers = Partial<Record<'always' | 'onlyAroundHandler' | 'hook' | 'observer' | 'settings', unknown>>;

function offersOf(instance: object): Offers {
  try {
    const keys = [ALWAYS_OPEN, ONLY_AROUND_HANDLER, ENTRY_HOOK, HANDLER_OBSERVER, SETTINGS];
    const [always, onlyAroundHandler, hook, observer, settings] = keys.map((key) => Reflect.get(instance, key));
    // A mock that answers every key with the same thing offers nothing.
    if (hook !== undefined && typeof hook?.enter !== 'function') return {};
    return { always, onlyAroundHandler, hook, observer, settings };
  } catch {
    // Another library's proxy may refuse every read outside a request.
    return {};
  }
}
