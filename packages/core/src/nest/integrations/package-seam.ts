import type { Method } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Application } from '../application.js';
import type { NestModule } from '../internals.js';
import { patch, unknownShape } from '../seam.js';

/** A provider of an optional package that finds handlers and calls them. The package itself is never imported. */
export interface PackageSeam<Explorer = never> {
  readonly dependency: string;
  readonly supported: string;
  readonly className: string;
  /** Another class of the same module, which tells the package from others that use the same class name. */
  readonly sibling: string;
  /** All that the seam relies on. Together they identify the provider, even if a bundler has renamed its class. */
  readonly methods: readonly string[];
  readonly fields: readonly string[];
  attach(explorer: Explorer, application: Application): void;
}

/** Attaches each seam to its provider, if `module` has it. */
export function attachSeams(application: Application, module: NestModule, seams: readonly PackageSeam[]): void {
  const classes = new Map<ProviderNode, Method>();
  for (const wrapper of module.providers.values()) {
    const node = wrapper.isAlias ? undefined : application.graph.nodeOf(wrapper);
    if (node?.kind === 'class' && !node.scoped) classes.set(node, node.target as Method);
  }
  for (const [node, { name, prototype }] of classes) {
    for (const seam of seams) {
      const hasMethod = (method: string): boolean => method in (prototype ?? {});
      const isNamed = name === seam.className && [...classes.values()].some((it) => it.name === seam.sibling);
      if (!isNamed && !seam.methods.every(hasMethod)) continue;

      const explorer = node.source.instance() as object;
      const missing = seam.methods.find((it) => !hasMethod(it)) ?? seam.fields.find((it) => !(it in explorer));
      if (missing === undefined) seam.attach(explorer as never, application);
      // Preview mode runs no constructor, so there a provider has no fields.
      else if (application.mayPlan && !Reflect.get(application.container.contextOptions ?? {}, 'preview')) {
        throw unknownShape(`${seam.className}.${missing}`, seam.dependency, seam.supported);
      }
    }
  }
}

/** Wraps a method of one object, so that nothing changes for another application in the same process. */
export function override<T extends object, Key extends keyof T & string>(
  object: T,
  method: Key,
  wrap: (original: T[Key]) => T[Key],
): void {
  patch<T[Key] & Method>({ name: object.constructor.name, prototype: object }, method, wrap as never);
}

/** The provider or controller whose instance an explorer has found. */
export function hostOf({ container, graph }: Application, instance: object): ProviderNode | undefined {
  for (const { providers, controllers } of container.getModules().values()) {
    for (const wrapper of [...controllers.values(), ...providers.values()]) {
      if (wrapper.instance === instance) return graph.nodeOf(wrapper);
    }
  }
  return undefined;
}

/** What an explorer is given in place of `instance`: a singleton whose method `key` has the same metadata. */
export function singletonWith(instance: object, key: string, method: Method): object {
  // `Reflect.getMetadata` follows prototypes.
  const carrier = Object.setPrototypeOf((...args: unknown[]) => method(...args), Reflect.get(instance, key));
  return { [key]: carrier };
}
