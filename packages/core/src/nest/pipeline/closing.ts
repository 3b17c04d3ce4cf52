import type { HandlerInfo } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { RunnablePlan } from '../../run/execution.js';
import { logger } from '../../run/log.js';
import type { Application } from '../container/application.js';
import { tokensNamedFor } from '../container/named-providers.js';
import { lenderOf } from '../container/providers/lender.js';
import { sourceOf } from '../container/providers/wrapper-source.js';
import type { Wrapper } from '../patch/internals.js';

/** Those of a handler's open providers that have something to finish as they close. */
export function closing(providers: readonly ProviderNode[], handler: HandlerInfo): ProviderNode[] {
  return providers.filter((node) => {
    const lender = lenderOf(sourceOf(node).wrapper.metatype);
    return lender?.kind !== 'execution' || !lender.isIdleFor?.(handler);
  });
}

export function closingIn(plan: RunnablePlan): ProviderNode[] {
  return closing(
    plan.steps.flatMap((step) => (step.kind === 'open' ? step.node : [])),
    plan,
  );
}

/** The handlers that wait for one warning, by the way in which they answer. */
const unreported = new WeakMap<Application, Map<string, Set<string>>>();

/** Warns of a handler whose reply cannot wait for its providers. Those that have only `always` share one warning. */
export function warnOfOwnReply(
  application: Application,
  host: Wrapper,
  plan: RunnablePlan,
  through: string,
  fix: string,
): void {
  const providers = closingIn(plan);
  if (providers.length === 0) return;
  const warn = (subject: string, whose: string): void =>
    logger.warn(
      `${subject} through ${through}, so ${whose} reply cannot wait for ${whose} execution providers to close: ` +
        `a failed commit would follow a successful reply.\n${fix}`,
    );
  const node = application.graph.nodeOf(host);
  const asksForAny = node?.needsPlan || node?.reachesLive || tokensNamedFor(plan).length > 0;
  if (asksForAny || application.always.length === 0) return warn(`${plan.name} answers`, 'its');

  const ways = unreported.get(application) ?? new Map<string, Set<string>>();
  const names = ways.get(through) ?? new Set();
  unreported.set(application, ways.set(through, names.add(plan.name)));
  if (names.size > 1) return;
  // Nest registers all of an application's handlers of one kind without a pause.
  queueMicrotask(() => {
    if (!ways.delete(through)) return;
    if (names.size === 1) warn(`${plan.name} answers`, 'its');
    else warn(`${names.size} handlers (${[...names].join(', ')}) answer`, 'their');
  });
}
