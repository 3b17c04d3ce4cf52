import { MetadataScanner } from '@nestjs/core';
import { type Method, namedTokens } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import { logger } from '../../run/log.js';
import type { Application } from '../container/application.js';
import { closesWithHandler, sourceOf } from '../container/providers/wrapper-source.js';
import { classProviders } from '../container/hosts.js';
import { afterBootstrap } from './after-bootstrap.js';

/**
 * Warns of each `@UseExecution` that no entry point has taken up by the end of start-up. It is no error, because a
 * script or a test may load a module without the package that would call its handlers.
 */
export function checkUnroutedMethods(): void {
  afterBootstrap((application) => {
    if (application.lends) unrouted(application).forEach(warn);
  });
}

function unrouted(application: Application): Set<string> {
  const { plans } = application;
  const [names, types] = [new Set(plans.map((plan) => plan.name)), new Set<unknown>(plans.map((plan) => plan.type))];
  const scanner = new MetadataScanner();
  const found = new Set<string>();
  for (const node of classProviders(application)) {
    const type = node.target as Method;
    if (namesProvider(application, node, type) && !types.has(type)) found.add(type.name);
    for (const key of scanner.getAllMethodNames(type.prototype)) {
      const name = `${type.name}.${key}`;
      if (namesProvider(application, node, type.prototype[key]) && !names.has(name)) found.add(name);
    }
  }
  return found;
}

/** `@Transactional()` names its transaction too, but works wherever it is. */
function namesProvider({ graph }: Application, host: ProviderNode, owner: object): boolean {
  return namedTokens(owner).some((token) => {
    const node = graph.visibleFrom(sourceOf(host).module, token) ?? graph.anywhere(token)[0];
    return node !== undefined && !closesWithHandler(node);
  });
}

function warn(name: string): void {
  logger.warn(
    `@UseExecution on ${name} opens nothing, because no entry point of this application calls it as a handler.\n` +
      'Add @RunInExecution() to the method, or move @UseExecution to the handler that calls it.',
  );
}
