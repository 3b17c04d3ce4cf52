import type { ProviderNode } from './provider-node.js';

/** A node as it reads in a message: `TENANT (useExecution, TenantModule)`. */
export function describeNode(node: ProviderNode): string {
  const scope = node.scope === 'singleton' ? '' : `${node.scope}, `;
  if (node.kind === 'execution') return `${node.name} (useExecution, ${node.moduleName})`;
  return node.lends || node.kind === 'request' ? node.name : `${node.name} (${scope}${node.moduleName})`;
}

export function describePath(path: readonly ProviderNode[]): string {
  return path.map(describeNode).join(' -> ');
}

/** The shortest path by which `node` came to need a plan; it ends at an execution provider or a built-in token. */
export function pathToLentValue(node: ProviderNode): ProviderNode[] {
  const paths = new Map([[node, [node]]]);
  for (const [current, path] of paths) {
    if (current.lends) return path;
    const injected = current.dependencies.map(({ mode, target }) => (mode === 'value' ? target : undefined));
    for (const next of [...injected, ...current.enhancers]) {
      if (next?.needsPlan && !paths.has(next)) paths.set(next, [...path, next]);
    }
  }
  return [];
}

/** A path to `node` from something that nothing injects, such as a controller. */
export function pathFromTop(node: ProviderNode): ProviderNode[] {
  const path = new Set([node]);
  for (const current of path) {
    const above = [...current.consumers, ...current.hosts].find((it) => !path.has(it));
    if (above !== undefined) path.add(above);
  }
  return [...path].reverse();
}
