import type { ProviderNode } from './provider-node.js';

/**
 * The scoped providers whose values go into an instance of `node`, at any depth and in parameter order. What an
 * execution provider takes in turn is not followed, unless it is `node` itself.
 */
export function scopedDependencies(node: ProviderNode, found = new Set<ProviderNode>()): Set<ProviderNode> {
  for (const { mode, target } of node.dependencies) {
    if (mode !== 'value' || target === undefined || found.has(target)) continue;
    if (!target.scoped && target.scope !== 'transient') continue;
    found.add(target);
    if (target.kind !== 'execution') scopedDependencies(target, found);
  }
  return found;
}
