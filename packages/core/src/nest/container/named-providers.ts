import { MissingDependencyError, namedTokens, tokenName } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Subject } from '../../plan/plan.js';
import type { Application } from './application.js';
import type { NestModule } from '../patch/internals.js';
import { unwrapForward } from './providers/provider-lookup.js';

/** The providers that a handler opens without injecting them: those of `always`, then those of `@UseExecution`. */
export function namedProviders(application: Application, subject: Subject, module: NestModule): ProviderNode[] {
  const named = [...namedTokens(subject.type), ...namedTokens(subject.handler)].map(unwrapForward).map((token) => {
    const node = application.graph.visibleFrom(module, token);
    if (node !== undefined) return node;
    const name = token === undefined ? undefined : tokenName(token);
    throw new MissingDependencyError(name, module.name, `@UseExecution on ${subject.name}`);
  });
  return [...application.always, ...named];
}
