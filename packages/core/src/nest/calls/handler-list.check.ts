import { METHOD_METADATA } from '@nestjs/common/constants.js';
import { MetadataScanner } from '@nestjs/core';
import type { ExecutionKind } from '../../../../common/src/index.js';
import type { Application } from '../container/application.js';
import { subjectOf } from '../container/named-providers.js';
import { afterBootstrap } from './after-bootstrap.js';

/** The metadata with which each transport's decorators mark a handler. */
const MARKS: readonly (readonly [key: string, kind: ExecutionKind])[] = [
  [METHOD_METADATA, 'http'],
  ['microservices:pattern', 'rpc'],
  ['websockets:message_mapping', 'ws'],
  ['graphql:resolver_type', 'graphql'],
];

/** Shows the observers every handler once the last package has looked for its own. */
export function announceHandlers(): void {
  afterBootstrap((application) => {
    if (application.handlers.observers.length === 0) return;
    listUnserved(application);
    const { observers, all } = application.handlers;
    for (const observer of observers) observer.listed?.(all);
  });
}

/** A script or a worker loads the same modules as the server does, and a test may connect no microservice. */
function listUnserved({ container, graph, handlers }: Application): void {
  const served = new Set(handlers.all.map(({ name }) => name));
  const scanner = new MetadataScanner();
  for (const { controllers, providers } of container.getModules().values()) {
    for (const wrapper of [...controllers.values(), ...providers.values()]) {
      const host = graph.nodeOf(wrapper);
      const prototype = host?.kind === 'class' ? host.target?.prototype : undefined;
      if (host === undefined || prototype === undefined) continue;
      for (const key of scanner.getAllMethodNames(prototype)) {
        const [, kind] = MARKS.find(([mark]) => Reflect.hasMetadata(mark, prototype[key])) ?? [];
        const subject = kind && subjectOf(kind, host, Object.create(prototype), key);
        if (subject && !served.has(subject.name)) handlers.add(subject, key);
      }
    }
  }
}
