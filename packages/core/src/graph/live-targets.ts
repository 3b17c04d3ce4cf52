import type { ProviderNode } from './provider-node.js';

const known = new WeakMap<ProviderNode, readonly ProviderNode[]>();

/** The providers that a ready-made instance of `node` can use through live handles, in parameter order, depth first. */
export function liveTargets(node: ProviderNode): readonly ProviderNode[] {
  if (!node.reachesLive) return [];
  let targets = known.get(node);
  if (targets === undefined) {
    const found = new Set<ProviderNode>();
    collect(node, new Set([node]), found);
    known.set(node, (targets = [...found]));
  }
  return targets;
}

function collect(node: ProviderNode, seen: Set<ProviderNode>, found: Set<ProviderNode>): void {
  for (const { mode, target } of node.dependencies) {
    if (target === undefined) continue;
    if (mode !== 'value') {
      if (target.scoped) found.add(target);
    } else if (target.reachesLive && !seen.has(target)) {
      seen.add(target);
      collect(target, seen, found);
    }
  }
}
