import type { HandlerInfo } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { RunnablePlan } from '../../run/execution.js';
import { logger } from '../../run/log.js';
import type { Application } from '../container/application.js';
import { tokensNamedFor } from '../container/named-providers.js';
import { lentValueOf } from '../container/providers/lent-value.js';
import { closesWithHandler, sourceOf } from '../container/providers/wrapper-source.js';
import type { Wrapper } from '../patch/internals.js';

/** Those of a handler's open providers that have something to finish as they close. */
export function closing(providers: readonly ProviderNode[], handler: HandlerInfo): ProviderNode[] {
  return providers.filter((node) => {
    const lent = lentValueOf(sourceOf(node).wrapper.metatype);
    return lent?.kind !== 'execution' || !lent.isIdleFor?.(handler);
  });
}

export function closingIn(plan: RunnablePlan): ProviderNode[] {
  return closing(
    plan.steps.flatMap((step) => (step.kind === 'open' ? step.node : [])),
    plan,
  );
}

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
  const text = (names: readonly string[]): string => {
    const [verb, whose] = names.length === 1 ? ['answers', 'its'] : ['answer', 'their'];
    return (
      `${listed(names)} ${verb} through ${through}, so ${whose} reply cannot wait for ${whose} execution providers to ` +
      `close: a failed commit would follow a successful reply.\n${fix}`
    );
  };
  const node = application.graph.nodeOf(host);
  const asksForAny = node?.needsPlan || node?.reachesLive || tokensNamedFor(plan).length > 0;
  const isPreset = providers.every((it) => application.onlyAroundHandler.has(it));
  if (isPreset || (!asksForAny && application.always.length > 0)) warnTogether(application, through, plan.name, text);
  else logger.warn(text([plan.name]));
}

/** Warns of a `CacheInterceptor` that sees results before a transaction `around` it has committed them. */
export function warnOfEarlyCaching(
  application: Application,
  handler: HandlerInfo,
  interceptor: object,
  around: readonly ProviderNode[],
): void {
  const transaction = closing(around.filter(closesWithHandler), handler).at(0);
  if (transaction === undefined || !isCache(interceptor)) return;
  const { name } = interceptor.constructor;
  warnTogether(
    application,
    `${name} in ${transaction.name}`,
    handler.name,
    (names) =>
      `${name} runs inside ${transaction.name} on ${listed(names)}, so it can cache a result whose commit then fails.\n` +
      'List it ahead of every interceptor that injects a repository or an execution provider, and do not inject ' +
      'either into it. A guard may inject a repository, if no guard injects an execution provider after that.',
  );
}

function isCache(interceptor: object | null): boolean {
  if (interceptor === null) return false;
  return interceptor.constructor?.name === 'CacheInterceptor' || isCache(Object.getPrototypeOf(interceptor));
}

const MOST_LISTED = 10;

function listed(names: readonly string[]): string {
  if (names.length === 1) return names[0];
  const rest = names.length > MOST_LISTED ? ` and ${names.length - MOST_LISTED} more` : '';
  return `${names.length} handlers (${names.slice(0, MOST_LISTED).join(', ')}${rest})`;
}

/** The handlers that wait for one warning, by its topic. */
const unreported = new WeakMap<Application, Map<string, Set<string>>>();

function warnTogether(
  application: Application,
  topic: string,
  handler: string,
  text: (names: readonly string[]) => string,
): void {
  const topics = unreported.get(application) ?? new Map<string, Set<string>>();
  const known = topics.get(topic);
  if (known !== undefined) return void known.add(handler);
  const names = new Set([handler]);
  unreported.set(application, topics.set(topic, names));
  // Nest registers all of an application's handlers of one kind without a pause.
  queueMicrotask(() => {
    topics.delete(topic);
    logger.warn(text([...names]));
  });
}
