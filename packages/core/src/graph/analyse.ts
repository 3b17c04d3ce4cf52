import { markCycles } from './cycles.js';
import type { ProviderNode } from './provider-node.js';

type Flag = 'scoped' | 'perExecution' | 'needsPlan' | 'reachesLive' | 'reachesModuleRef';

/** Works out the flags of newly read nodes. Nodes that were read earlier never depend on them. */
export function analyse(nodes: readonly ProviderNode[]): void {
  for (const node of nodes) {
    for (const { mode, target } of node.dependencies) if (mode === 'value') target?.consumers.push(node);
    for (const enhancer of node.enhancers) enhancer.hosts.push(node);
  }
  spread(nodes, 'scoped', true, (node) => node.scope === 'request' || node.scope === 'durable');
  spread(nodes, 'perExecution', false, (node) => node.lends);
  spread(nodes, 'needsPlan', true, (node) => node.lends);
  nodes.forEach(injectSingletonsDirectly);
  spread(nodes, 'reachesLive', false, (node) =>
    node.dependencies.some((it) => it.mode !== 'value' && it.target?.scoped),
  );
  spread(nodes, 'reachesModuleRef', false, (node) => node.kind === 'module-ref');
  markCycles(nodes.filter((node) => node.scoped));
}

/** A singleton is the same in every execution, so it needs no handle. Tests rely on this when they override a provider. */
function injectSingletonsDirectly(node: ProviderNode): void {
  for (const dependency of node.dependencies) {
    if (dependency.mode !== 'live' || dependency.target?.scoped) continue;
    dependency.mode = 'value';
    dependency.target?.consumers.push(node);
  }
}

function spread(
  nodes: readonly ProviderNode[],
  flag: Flag,
  throughEnhancers: boolean,
  isOrigin: (node: ProviderNode) => boolean,
): void {
  const pending = nodes.filter(
    (node) =>
      isOrigin(node) ||
      node.dependencies.some(({ mode, target }) => mode === 'value' && target?.[flag]) ||
      (throughEnhancers && node.enhancers.some((enhancer) => enhancer[flag])),
  );
  for (let node = pending.pop(); node !== undefined; node = pending.pop()) {
    if (node[flag]) continue;
    node[flag] = true;
    for (const consumer of node.consumers) pending.push(consumer);
    if (throughEnhancers) for (const host of node.hosts) pending.push(host);
  }
}
