import { type HandlerInfo, undecorated } from '../../../../../common/src/index.js';
import { liveTargets } from '../../../graph/live-targets.js';
import type { ProviderNode } from '../../../graph/provider-node.js';
import { lentValueOf } from './lent-value.js';
import { sourceOf } from './wrapper-source.js';

/** The execution providers that leave one handler out. */
export type Skipped = ReadonlySet<ProviderNode>;

export const NONE_SKIPPED: Skipped = new Set();

/** Gives the test of whether a provider leaves a handler out, if the provider has one. */
export function skipTestOf(node: ProviderNode): ((handler: HandlerInfo) => boolean) | undefined {
  const lent = lentValueOf(sourceOf(node).wrapper.metatype);
  const skips = lent?.kind === 'execution' ? lent.skips : undefined;
  if (skips === undefined) return undefined;
  const singletons = node.dependencies.map(({ target }) =>
    target === undefined || target.scoped ? undefined : undecorated(target.source.instance()),
  );
  return (handler) => skips(handler, ...singletons);
}

/** Whether `node` has a live handle, or an `opens` dependency, that leads to a provider which is not skipped. */
export function reachesLive(node: ProviderNode, skipped: Skipped): boolean {
  return liveTargets(node).some((target) => !skipped.has(target));
}

/** Whether an instance of `node` can be used only inside an execution. */
export function needsExecution(node: ProviderNode, skipped: Skipped): boolean {
  return node.needsPlan || reachesLive(node, skipped);
}
