import { ExecutionEndedError, ProviderNotOpenError } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import { PlanBuilder } from '../../plan/plan-builder.js';
import { constant, read, type Surroundings } from '../../plan/plan.js';
import { type Action, type Attempt, Execution } from '../execution.js';
import { Absence } from '../frame.js';
import { supply } from '../provide.js';
import { walk } from '../walk.js';

/** The surroundings of a plan that reuses whatever `frame` already has. */
export function borrowingFrom(frame: Attempt, surroundings: Surroundings): Surroundings {
  return {
    handleFor: (node) => surroundings.handleFor(node),
    borrow(node) {
      const value = node.target === undefined ? supply(frame, node) : frame.find(node);
      return value instanceof Absence ? undefined : constant(value);
    },
  };
}

/** Gives the instance of `node` in a running execution, building it if that takes no provider to be opened. */
export async function lookUp(frame: Attempt, node: ProviderNode, surroundings: Surroundings): Promise<unknown> {
  const { runtime, plan: outer, transport, args, name } = frame.execution;
  if (frame.ended) throw new ExecutionEndedError(node.name, name);

  const builder = new PlanBuilder<Action>(borrowingFrom(frame, surroundings), false);
  const input = builder.need(node);
  builder.stage('handler', [], () => undefined);
  const plan = builder.finish(outer);
  for (const step of plan.steps) {
    if (step.kind === 'open') throw new ProviderNotOpenError(step.node.name, name, outer.slots.has(step.node));
  }

  const { root } = new Execution(runtime, plan, transport, args, undefined, frame);
  await walk(root, 0);
  frame.execution.hasExtras = true;
  for (const [built, slot] of plan.slots) {
    if (built.scope !== 'transient') (frame.extras ??= new Map()).set(built, root.values[slot]);
  }
  return read(input, root.values);
}
