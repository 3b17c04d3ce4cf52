import type { Method } from '../../../common/src/index.js';

/** Values that an execution supplies itself. */
export type BuiltIn = 'request' | 'context' | 'signal' | 'info';

export type NodeKind = 'class' | 'factory' | 'value' | 'execution' | 'inquirer' | 'module-ref' | BuiltIn;

export interface Dependency {
  /** A parameter index or a property key. */
  readonly position: number | string | symbol;
  /** Differs from `token` only where `InjectLive` or `opens` wraps it. */
  readonly declared: unknown;
  readonly token: unknown;
  readonly target: ProviderNode | undefined;
  readonly optional: boolean;
  readonly forward: boolean;
  /** `value` injects the target itself; the others only make handlers open it. */
  mode: 'value' | 'live' | 'opens';
}

/** What a node reads from Nest once the singletons exist. */
export interface NodeSource {
  /** A singleton's instance; for any other class, a hollow object with its prototype. */
  instance(): unknown;
  /** Whether Nest shares its instances between requests, by a context id strategy. */
  isDurable(): boolean;
  /** Sees each instance that a plan builds, and returns the one to inject. */
  adopt(instance: unknown, builtFor: { readonly request: object } | undefined): unknown;
}

/** One provider, controller or enhancer of one module. Aliases have no node: they lead to their target's. */
export class ProviderNode {
  dependencies: Dependency[] = [];
  enhancers: ProviderNode[] = [];
  /** The nodes that inject this one's value. */
  readonly consumers: ProviderNode[] = [];
  /** The classes that have this one as a guard, interceptor, pipe or filter. */
  readonly hosts: ProviderNode[] = [];

  /** Has no instance at start-up. */
  scoped = false;
  /** Its instance holds, at some depth, a value that lasts one execution. */
  perExecution = false;
  /** Nest's injector cannot build it: it, or one of its enhancers, is per-execution. */
  needsPlan = false;
  /** Holds, at some depth, a live handle or an `opens` dependency. */
  reachesLive = false;
  /** Holds, at some depth, a `ModuleRef`, and so may ask for providers that no plan foresees. */
  reachesModuleRef = false;
  /** Shared by the nodes that lie on a cycle with each other. */
  cycle: readonly ProviderNode[] | undefined;

  constructor(
    readonly token: unknown,
    readonly name: string,
    readonly moduleName: string,
    readonly kind: NodeKind,
    readonly scope: 'singleton' | 'request' | 'durable' | 'transient',
    /** The class, the factory or the `useExecution` function. */
    readonly target: Method | undefined,
    readonly source: NodeSource,
  ) {}

  /** Whether it is the origin of a value that lasts one execution. */
  get lends(): boolean {
    return this.kind === 'execution' || this.kind === 'context' || this.kind === 'signal' || this.kind === 'info';
  }
}
