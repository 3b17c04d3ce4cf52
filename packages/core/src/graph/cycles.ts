import { liveTargets } from './live-targets.js';
import type { Dependency, ProviderNode } from './provider-node.js';

/** Everything that must exist in an execution for `node` to work. */
function needs(node: ProviderNode): ProviderNode[] {
  return node.dependencies.flatMap(({ target }) => {
    if (target === undefined) return [];
    return target.scoped ? [target] : liveTargets(target);
  });
}

/** Sets `cycle` on the members of each strongly connected component (Tarjan's algorithm). */
export function markCycles(nodes: readonly ProviderNode[]): void {
  const unvisited = new Set(nodes);
  const depths = new Map<ProviderNode, number>();
  const stack: ProviderNode[] = [];

  function visit(node: ProviderNode): number {
    const depth = stack.push(node) - 1;
    depths.set(node, depth);
    let lowest = Infinity;
    for (const other of needs(node)) {
      lowest = Math.min(lowest, unvisited.delete(other) ? visit(other) : (depths.get(other) ?? Infinity));
    }
    if (lowest < depth) return lowest;
    const members = stack.splice(depth);
    for (const member of members) {
      depths.delete(member);
      if (lowest === depth) member.cycle = members;
    }
    return Infinity;
  }

  for (const node of nodes) if (unvisited.delete(node)) visit(node);
}

export function sharesCycle(one: ProviderNode, other: ProviderNode): boolean {
  return one.cycle !== undefined && one.cycle === other.cycle;
}

/** Whether a cycle is broken here, by handing `node` a hollow instance that is filled in later. */
export function breaksCycle(node: ProviderNode, { target, forward }: Dependency): boolean {
  if (target?.kind !== 'class' || !sharesCycle(node, target)) return false;
  if (forward) return true;
  // Nest hands out early the class that *uses* forwardRef(). That matters only where it refers to a factory.
  return target.dependencies.some((it) => it.forward && it.target?.kind === 'factory' && sharesCycle(node, it.target));
}
