import type { Type } from '@nestjs/common';
import { type Method, MissingDependencyError, namedTokens, tokenName } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Subject } from '../../plan/plan.js';
import type { NestModule } from '../patch/internals.js';
import type { Application } from './application.js';
import { unwrapForward } from './providers/provider-lookup.js';

/** The method `key` of a provider or controller, as a handler. */
export function subjectOf(kind: Subject['kind'], host: ProviderNode, instance: object, key: string | symbol): Subject {
  const type = classOf(host, instance);
  return { kind, name: `${type.name}.${tokenName(key)}`, type, handler: Reflect.get(instance, key) };
}

/** An exception filter, as the handler of an execution of its own. */
export function filterSubject(node: ProviderNode, filter: object): Subject {
  const type = classOf(node, filter);
  return { kind: 'filter', name: `${node.name}.catch`, type, handler: type.prototype.catch };
}

/** A mixin helper may have copied another class's `constructor` onto the prototype. */
export function classOf({ kind, target }: ProviderNode, instance: object): Type {
  return (kind === 'class' && instance instanceof (target as Method) ? target : instance.constructor) as Type;
}

/** Where a handler's decorators are. Behind a mixin, or a class decorator that returns a proxy, there are two classes. */
export function decorated({ type, handler }: Pick<Subject, 'type' | 'handler'>): object[] {
  return [...new Set([type, type?.prototype?.constructor, handler])].filter((owner) => owner !== undefined);
}

/** The tokens that `@UseExecution` names for a handler. */
export function tokensNamedFor(subject: Pick<Subject, 'type' | 'handler'>): unknown[] {
  return decorated(subject).flatMap(namedTokens);
}

/** The providers that a handler opens without injecting them: those of `always`, then those of `@UseExecution`. */
export function namedProviders(application: Application, subject: Subject, module: NestModule): ProviderNode[] {
  const named = tokensNamedFor(subject)
    .map(unwrapForward)
    .map((token) => {
      const node = application.graph.visibleFrom(module, token);
      if (node !== undefined) return node;
      const name = token === undefined ? undefined : tokenName(token);
      throw new MissingDependencyError(name, module.name, `@UseExecution on ${subject.name}`);
    });
  const skipped = application.skippedFor(subject);
  return [...application.always, ...named].filter((node) => !skipped.has(node));
}
