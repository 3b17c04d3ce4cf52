import { REQUEST } from '@nestjs/core';
import { ProviderNode } from '../../../graph/provider-node.js';
import { scopedDependencies } from '../../../graph/scoped-dependencies.js';
import { PlanBuilder } from '../../../plan/plan-builder.js';
import { read } from '../../../plan/plan.js';
import type { RequestScope } from '../../../run/contracts.js';
import { type Action, type Attempt, Execution } from '../../../run/execution.js';
import { borrowingFrom } from '../../../run/live/lookup.js';
import { walk } from '../../../run/walk.js';
import type { Application } from '../../container/application.js';
import { derive } from '../../patch/seam.js';
import type { DirectCall } from '../standalone.js';

/** Providers see the caller's `REQUEST`, but to the handler's own class the token means its payload or context. */
export function withRequest(host: ProviderNode, request: unknown): ProviderNode {
  if (request === undefined || !host.dependencies.some(({ target }) => target?.kind === 'request')) return host;
  const source = derive(host.source, { instance: () => request });
  const target = new ProviderNode(REQUEST, 'REQUEST', host.moduleName, 'value', 'singleton', undefined, source);
  const dependencies = host.dependencies.map((it) => (it.target?.kind === 'request' ? { ...it, target } : it));
  return derive(host, { dependencies, perExecution: true });
}

/** A call that opens all the execution providers that `host` needs, and leaves the rest to `buildIn`. */
export function openingFor({ subject, named }: DirectCall, host: ProviderNode): DirectCall {
  const providers = [...scopedDependencies(host)].filter(({ kind }) => kind === 'execution');
  return { subject, named: [...named, ...providers], reached: host, wanted: [] };
}

/** Builds `host` and its request-scoped dependencies in `scope`, around the providers that are open in `frame`. */
export async function buildIn(
  scope: RequestScope,
  application: Application,
  frame: Attempt,
  host: ProviderNode,
): Promise<{ instance: unknown }> {
  const { handleFor, borrow } = borrowingFrom(frame, application);
  const builder = new PlanBuilder<Action>(
    { handleFor, borrow: (node) => (node.lends ? borrow?.(node) : undefined) },
    false,
  );
  const input = builder.need(host);
  builder.stage('handler', [], () => undefined);
  const { plan, transport, args } = frame.execution;
  const own = { contextOf: transport.contextOf, scopeOf: () => scope, hasOwnScope: true } as const;
  const { root } = new Execution(application, builder.finish(plan), own, args, undefined, frame);
  await walk(root, 0);
  return { instance: read(input, root.values) };
}
