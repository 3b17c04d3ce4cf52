import { InvalidUsageError, type Method } from '../../../../common/src/index.js';
import { describePath, pathToLentValue } from '../../graph/paths.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Application } from './application.js';
import { sourceOf } from './providers/wrapper-source.js';

/** The provider or controller whose instance an explorer has found, or whose wrapper has the `id`. */
export function hostOf({ container, graph }: Application, instance: object, id?: string): ProviderNode | undefined {
  for (const { providers, controllers } of container.getModules().values()) {
    for (const wrapper of [...controllers.values(), ...providers.values()]) {
      if (id === undefined ? wrapper.instance === instance : wrapper.id === id) return graph.nodeOf(wrapper);
    }
  }
  return undefined;
}

/** Every provider that is built from a class. */
export function classProviders({ container, graph }: Application): ProviderNode[] {
  const wrappers = [...container.getModules().values()].flatMap(({ providers }) => [...providers.values()]);
  const nodes = wrappers.flatMap((wrapper) => (wrapper.isAlias ? [] : (graph.nodeOf(wrapper) ?? [])));
  return nodes.filter((node) => node.kind === 'class');
}

/** Explorers look at the methods of every provider's value, which may be a string or a number. */
export function methodOf(instance: unknown, key: string): Method {
  return (instance as Record<string, Method>)[key];
}

/** What an explorer is given in place of `instance`: a singleton whose method `key` has the same metadata. */
export function singletonWith(instance: object, key: string, method: Method): object {
  // `Reflect.getMetadata` follows prototypes.
  const carrier = Object.setPrototypeOf((...args: unknown[]) => method(...args), methodOf(instance, key));
  return { [key]: carrier };
}

/** Passes properties that a package has set on a scoped class's placeholder on to the instances that plans build. */
export function passOnProperties(host: ProviderNode | undefined, keys: readonly string[]): void {
  if (!host?.scoped || keys.length === 0) return;
  const source = sourceOf(host);
  const assigned = keys.map((key) => [key, Reflect.get(source.wrapper.instance as object, key)]);
  source.assigned = { ...source.assigned, ...Object.fromEntries(assigned) };
}

/** Refuses a per-execution class that has `decorator`, since its package would skip it or use its placeholder. */
export function requireSingletons(application: Application, metadataKey: string, decorator: string): void {
  for (const node of classProviders(application)) {
    if (!node.needsPlan || !Reflect.hasMetadata(metadataKey, node.target as Method)) continue;
    throw new InvalidUsageError(
      `${node.name} is built per execution, but a class with ${decorator} must be a singleton.\n` +
        `  ${describePath(pathToLentValue(node))}\n` +
        'Inject the per-execution dependency with @InjectLive(), and use it inside an execution.',
    );
  }
}
