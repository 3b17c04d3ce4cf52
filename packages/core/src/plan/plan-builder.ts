import { followsRequest } from '../../../common/src/index.js';
import { checkFound, cycleError } from '../graph/checks.js';
import { breaksCycle, sharesCycle } from '../graph/cycles.js';
import { liveTargets } from '../graph/live-targets.js';
import type { Dependency, ProviderNode } from '../graph/provider-node.js';
import {
  constant,
  type Input,
  type Plan,
  type ProviderStep,
  type StageStep,
  type Subject,
  type Surroundings,
} from './plan.js';

/** One instance being planned: a node, and who asked for it. */
interface Visit {
  readonly node: ProviderNode;
  readonly inquirer: ProviderNode | undefined;
  readonly keptAs: ProviderNode | undefined;
  readonly keptBy: ProviderNode | undefined;
  readonly transients: Map<ProviderNode, Input>;
}

/** Orders providers depth first, dependencies ahead of their consumers, each at the point where it is first needed. */
export class PlanBuilder<Action> {
  readonly #steps: (ProviderStep | StageStep<Action>)[] = [];
  readonly #slots = new Map<ProviderNode, number>();
  readonly #hollows = new Map<ProviderNode, number>();
  readonly #followers = new Map<ProviderNode | number, { twin: Input; holders: string[] }>();
  readonly #enhancers = new Map<ProviderNode, Input>();
  /** The nodes being planned, outermost first. */
  readonly #path = new Set<ProviderNode>();
  /** Members of a cycle that wait until the rest of it has been planned. */
  readonly #postponed = new Set<ProviderNode>();
  readonly #surroundings: Surroundings;
  readonly #followsLive: boolean;
  #withheld: ReadonlySet<ProviderNode> | undefined;
  #skipped: ReadonlySet<ProviderNode> | undefined;
  #slotCount = 0;
  #needsContextId = false;
  #reachesModuleRef = false;

  constructor(surroundings: Surroundings, followsLive = true) {
    this.#surroundings = surroundings;
    this.#followsLive = followsLive;
  }

  /** How many steps there are so far. */
  get length(): number {
    return this.#steps.length;
  }

  /** Plans whatever an instance of `node` takes, and says where to find that instance. */
  need(node: ProviderNode, inquirer?: ProviderNode): Input {
    return this.#input(node, inquirer, undefined);
  }

  /** Like `need`. A transient enhancer has one instance for its host, which lasts the request if it can. */
  needEnhancer(node: ProviderNode, host: ProviderNode): Input {
    const keptAs = node.perExecution ? undefined : node;
    // Early releases of Nest leave the transient enhancers of a singleton gateway unbuilt.
    const keptBy = !node.scoped && !host.scoped && host.enhancers.includes(node) ? host : undefined;
    return this.#input(node, host, { node: host, inquirer: undefined, keptAs, keptBy, transients: this.#enhancers });
  }

  /** Plans what an existing instance of `node` uses through live handles. */
  reach(node: ProviderNode): void {
    this.#reachesModuleRef ||= node.reachesModuleRef;
    for (const target of liveTargets(node)) this.#needLive(target);
  }

  /** Keeps live handles from opening any of `nodes`, anywhere in the plan. */
  skip(nodes: ReadonlySet<ProviderNode>): void {
    this.#skipped = nodes;
  }

  /** Calls `plan`, during which no live handle opens any of `nodes`. */
  withholding(nodes: ReadonlySet<ProviderNode>, plan: () => void): void {
    const before = this.#withheld;
    this.#withheld = nodes;
    plan();
    this.#withheld = before;
  }

  /** Has the request's context id made before the first step. */
  needContextId(): void {
    this.#needsContextId = true;
  }

  /** The execution providers that are open at this point. */
  get opened(): ProviderNode[] {
    return this.#steps.flatMap((step) => (step.kind === 'open' ? step.node : []));
  }

  stage(stage: StageStep<Action>['stage'], names: readonly string[], action: Action): void {
    this.#steps.push({ kind: 'stage', stage, names, slot: this.#slotCount, action });
  }

  /** Marks the place from which the `outer-interceptors` will surround the plan: just outside an open provider. */
  headStart(provider: ProviderNode, action: Action): void {
    const index = this.#steps.findIndex((step) => step.kind === 'open' && step.node === provider);
    this.#steps.splice(index, 0, {
      kind: 'stage',
      stage: 'head-start',
      names: [],
      slot: this.#steps[index].slot,
      action,
    });
  }

  finish(subject: Subject): Plan<Action> {
    const reachesModuleRef = this.#reachesModuleRef;
    const needsContextId = this.#needsContextId || reachesModuleRef;
    const keepsInstances = this.#steps.some((step) => step.kind !== 'stage' && step.keptAs !== undefined);
    return { ...subject, steps: this.#steps, slots: this.#slots, needsContextId, keepsInstances, reachesModuleRef };
  }

  #input(node: ProviderNode, inquirer: ProviderNode | undefined, owner: Visit | undefined): Input {
    const transient = node.scope === 'transient';
    if (!node.scoped && !transient) {
      this.reach(node);
      return constant(node.source.instance());
    }
    const known = transient ? owner?.transients.get(node) : this.#existing(node);
    if (known !== undefined) return known;
    if (this.#path.has(node)) return this.#hollow(node);

    this.#needsContextId ||= node.reachesModuleRef;
    const ownInstance = node.perExecution || node.kind === 'request' ? undefined : node;
    const keptAs = transient ? owner?.keptAs : ownInstance;
    const keptBy = transient ? owner?.keptBy : undefined;
    const input = this.#provide({ node, inquirer, keptAs, keptBy, transients: new Map() });
    if (transient) owner?.transients.set(node, input);
    if (!transient || owner === undefined) this.#slots.set(node, input.slot);
    this.#resumePostponed();
    return input;
  }

  #existing(node: ProviderNode): Input | undefined {
    const slot = this.#slots.get(node);
    return slot === undefined ? this.#surroundings.borrow?.(node) : { slot, value: undefined };
  }

  #provide(visit: Visit): Input {
    const { node, keptAs, keptBy } = visit;
    if (node.target === undefined) return this.#add('supply', node);
    if (!node.needsPlan && node.scope !== 'transient' && node.source.isDurable()) {
      this.reach(node);
      return this.#add('delegate', node, { keptAs });
    }
    const parameters: Input[] = [];
    const properties: [string | symbol, Input][] = [];
    this.#path.add(node);
    for (const dependency of node.dependencies) {
      const input = this.#dependency(visit, dependency);
      if (typeof dependency.position === 'number') parameters[dependency.position] = input;
      else properties.push([dependency.position, input]);
    }
    this.#path.delete(node);
    const fills = this.#hollows.get(node) ?? -1;
    this.#hollows.delete(node);
    return this.#add(node.kind === 'execution' ? 'open' : 'build', node, {
      parameters,
      properties,
      keptAs,
      keptBy,
      fills,
    });
  }

  #dependency(visit: Visit, dependency: Dependency): Input {
    const { node } = visit;
    const { target, mode } = dependency;
    checkFound(node, dependency);
    if (target === undefined) return constant(undefined);
    if (mode !== 'value') {
      if (target.scoped) this.#needLive(target);
      return constant(mode === 'live' ? this.#surroundings.handleFor(target) : undefined);
    }
    // In stock Nest, a request that a class or a factory is given has its context id.
    this.#needsContextId ||= target.kind === 'request' && node.kind !== 'execution';
    if (target.kind === 'inquirer') return constant(visit.inquirer?.source.instance());
    if (target.kind === 'module-ref' && node.perExecution) return this.#existing(target) ?? this.#add('supply', target);
    if (target.scope !== 'transient' && breaksCycle(node, dependency) && this.#existing(target) === undefined) {
      this.#postponed.add(target);
      return this.#hollow(target);
    }
    // In a chain of transient providers, Nest names the consumer of the first as the inquirer of them all.
    const chained = node.scope === 'transient' && target.scope === 'transient';
    const input = this.#input(target, chained ? (visit.inquirer ?? node) : node, visit);
    // A factory may keep what it makes from a follower, and hand that to later requests.
    if (node.kind !== 'class') return input;
    const mayFollow = input.slot < 0 ? !target.scoped && followsRequest(input.value) : target.kind === 'factory';
    return mayFollow ? this.#follow(target, input, node) : input;
  }

  #follow(node: ProviderNode, input: Input, holder: ProviderNode): Input {
    const key = input.slot < 0 ? node : input.slot;
    const known = this.#followers.get(key);
    const holders = known?.holders ?? [];
    const twin = known?.twin ?? this.#add('follow', node, { parameters: [input], holders });
    holders.push(holder.name);
    this.#followers.set(key, { twin, holders });
    return twin;
  }

  #needLive(target: ProviderNode): void {
    if (!this.#followsLive || this.#slots.has(target) || this.#withheld?.has(target) || this.#skipped?.has(target))
      return;
    if (this.#isEntangled(target)) this.#postponed.add(target);
    else this.need(target);
  }

  /** Whether `node` may depend on something that is still being planned. */
  #isEntangled(node: ProviderNode): boolean {
    return node.cycle !== undefined && [...this.#path].some((other) => sharesCycle(node, other));
  }

  #resumePostponed(): void {
    for (const node of this.#postponed) {
      if (this.#isEntangled(node)) continue;
      this.#postponed.delete(node);
      this.need(node);
    }
  }

  #hollow(node: ProviderNode): Input {
    if (node.kind !== 'class') throw cycleError([...this.#path], node);
    const slot = this.#hollows.get(node);
    if (slot !== undefined) return { slot, value: undefined };
    const keptAs = node.perExecution || node.scope === 'transient' ? undefined : node;
    const input = this.#add('hollow', node, { keptAs });
    this.#hollows.set(node, input.slot);
    return input;
  }

  #add(kind: ProviderStep['kind'], node: ProviderNode, details: Partial<ProviderStep> = {}): Input {
    const { parameters = [], properties = [], keptAs, keptBy, fills = -1, holders = [] } = details;
    const slot = this.#slotCount++;
    this.#steps.push({ kind, node, slot, parameters, properties, keptAs, keptBy, fills, holders });
    return { slot, value: undefined };
  }
}
