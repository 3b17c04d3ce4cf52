import {
  CapturedValueError,
  DependencyCycleError,
  MissingDependencyError,
  tokenName,
} from '../../../common/src/index.js';
import { breaksCycle, sharesCycle } from './cycles.js';
import { describePath, pathFromTop, pathToLentValue } from './paths.js';
import type { Dependency, ProviderNode } from './provider-node.js';

const LIFECYCLE_HOOKS = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];

export function isLifecycleHook(key: string): boolean {
  return LIFECYCLE_HOOKS.includes(key);
}

/** Throws for the first mistake in the part of the graph that executions use. The rest is left to Nest. */
export function checkGraph(nodes: readonly ProviderNode[]): void {
  const used = new Set(nodes.filter((node) => node.needsPlan || (node.reachesLive && node.scoped)));
  for (const node of nodes) {
    for (const dependency of node.dependencies) {
      if (dependency.declared === dependency.token) continue;
      checkFound(node, dependency);
      if (dependency.target?.scoped) used.add(dependency.target);
    }
  }
  const acyclic = new Set<ProviderNode>();
  for (const node of used) {
    for (const dependency of node.dependencies) {
      checkFound(node, dependency);
      if (dependency.target?.scoped) used.add(dependency.target);
    }
    if (node.cycle !== undefined) checkOrderable(node, [], acyclic);
    if (node.scope === 'durable' && node.perExecution) throw durableCapture(node);
  }
}

export function checkFound(node: ProviderNode, { target, optional, token }: Dependency): void {
  if (target !== undefined || optional) return;
  const name = token === undefined ? undefined : tokenName(token);
  throw new MissingDependencyError(name, node.moduleName, describePath(pathFromTop(node)));
}

/** The error for a path that has come back to `node`. */
export function cycleError(path: readonly ProviderNode[], node: ProviderNode): DependencyCycleError {
  const cycle = path.slice(path.indexOf(node));
  return new DependencyCycleError(describePath([...cycle, node]), cycle.find((it) => it.kind === 'class')?.name);
}

function checkOrderable(node: ProviderNode, path: ProviderNode[], acyclic: Set<ProviderNode>): void {
  if (acyclic.has(node)) return;
  if (path.includes(node)) throw cycleError(path, node);
  for (const dependency of node.dependencies) {
    const { mode, target } = dependency;
    if (mode === 'value' && target !== undefined && sharesCycle(node, target) && !breaksCycle(node, dependency)) {
      checkOrderable(target, [...path, node], acyclic);
    }
  }
  acyclic.add(node);
}

function durableCapture(node: ProviderNode): CapturedValueError {
  const path = describePath(pathToLentValue(node));
  const fix = 'Remove `durable: true`, or inject the value with @InjectLive().';
  return new CapturedValueError(node.name, 'is durable and serves many requests', path, fix);
}

export function checkMiddleware(node: ProviderNode): void {
  if (!node.needsPlan) return;
  const path = describePath(pathToLentValue(node));
  const fix = 'Move this work to a guard or an interceptor, or start an execution with ExecutionRunner.run().';
  throw new CapturedValueError(node.name, 'is middleware and runs before any execution', path, fix);
}

/** A warning for each class whose lifecycle hooks stopped running because execution scope spread to it. */
export function lifecycleWarnings(nodes: readonly ProviderNode[]): string[] {
  return nodes.flatMap((node) => {
    if (!node.needsPlan || node.kind !== 'class' || node.scope === 'request') return [];
    const hooks = LIFECYCLE_HOOKS.filter((hook) => node.target?.prototype[hook] !== undefined);
    if (hooks.length === 0) return [];
    return (
      `${node.name} is built per execution, so Nest will not call its ${hooks.join(' or ')}.\n` +
      `  ${describePath(pathToLentValue(node))}\n` +
      'To keep it a singleton, inject the per-execution dependency with @InjectLive().'
    );
  });
}
