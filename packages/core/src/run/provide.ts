import type { ModuleRef } from '@nestjs/core';
import { followRequest, isThenable, type Method } from '../../../common/src/index.js';
import type { ProviderNode } from '../graph/provider-node.js';
import { type ProviderStep, read, readAll } from '../plan/plan.js';
import type { Kept, RequestScope } from './contracts.js';
import type { Attempt } from './execution.js';
import { Absence } from './frame.js';
import { runInFrame } from './live/ambient.js';

type Constructor = new (...args: unknown[]) => Record<string | symbol, unknown>;
type Keeper = Pick<RequestScope, 'find' | 'keep' | 'forget'>;

const keepers = new WeakMap<ProviderNode, Keeper>();

/** Fills the slot of a step that wraps nothing. Returns a promise only if there is something to wait for. */
export function provide(frame: Attempt, step: ProviderStep): PromiseLike<unknown> | undefined {
  const { values } = frame;
  if (step.keptAs !== undefined) return provideForRequest(frame, step);
  if (step.kind === 'supply') values[step.slot] = supply(frame, step.node);
  else if (step.kind === 'hollow') values[step.slot] = hollow(step.node);
  else if (step.kind === 'follow') values[step.slot] = follow(frame, step);
  else if (frame.execution.hasExtras) return buildUnlessResolved(frame, step);
  else return build(frame, step);
  return undefined;
}

function buildUnlessResolved(frame: Attempt, step: ProviderStep): Promise<unknown> | undefined {
  const resolved = step.fills < 0 ? frame.extra(step.node, Absence.unreached) : Absence.unreached;
  return resolved instanceof Absence ? build(frame, step) : void (frame.values[step.slot] = resolved);
}

function provideForRequest(frame: Attempt, step: ProviderStep): PromiseLike<unknown> | undefined {
  const { values } = frame;
  const { node, slot, keptAs, keptBy } = step;
  if (step.kind === 'delegate')
    return frame.execution.scope.delegate(node).then((instance) => (values[slot] = instance));

  const scope = keptBy === undefined ? frame.execution.scope : keeperOf(keptBy);
  const found = scope.find(keptAs as ProviderNode);
  if (keptAs !== node) {
    if (!found?.isResolved && !found?.isPending) return build(frame, step);
    return void (values[slot] = undefined);
  }
  if (step.kind === 'hollow' && found === undefined) {
    scope.keep(node, kept((values[slot] = hollow(node)), false));
    return undefined;
  }
  if (found?.isResolved || step.kind === 'hollow') return void (values[slot] = found?.instance);
  if (found?.isPending) return found.donePromise?.then((error) => share(values, slot, found, error));

  const building = build(frame, step, found?.instance);
  if (building === undefined) return void scope.keep(node, kept(values[slot], true));

  // Another execution of this request may come for it meanwhile.
  const pending = kept(undefined, false);
  pending.isPending = true;
  pending.donePromise = building.then(
    () => void Object.assign(pending, kept(values[slot], true)),
    (error: unknown) => (scope.forget(node), error ?? new Error(`The factory of ${node.name} failed.`)),
  );
  scope.keep(node, pending);
  return building;
}

function keeperOf(singleton: ProviderNode): Keeper {
  if (!keepers.has(singleton)) {
    const all = new Map<ProviderNode, Kept>();
    keepers.set(singleton, { find: all.get.bind(all), keep: all.set.bind(all), forget: all.delete.bind(all) });
  }
  return keepers.get(singleton) as Keeper;
}

function share(values: unknown[], slot: number, found: Kept, error: unknown): void {
  if (error) throw error;
  values[slot] = found.instance;
}

function kept(instance: unknown, isResolved: boolean): Kept {
  return { instance, isResolved, isPending: false, donePromise: undefined };
}

function hollow(node: ProviderNode): unknown {
  return Object.create(node.target?.prototype);
}

function follow({ values, execution: { builtFor } }: Attempt, { parameters, holders }: ProviderStep): unknown {
  const instance = read(parameters[0], values);
  return builtFor === undefined ? instance : followRequest(instance, builtFor.request, holders);
}

function build({ values, execution }: Attempt, step: ProviderStep, early?: unknown): Promise<unknown> | undefined {
  const { node, slot } = step;
  if (node.kind === 'class') {
    values[slot] = node.source.adopt(
      construct(values, step, step.fills < 0 ? early : values[step.fills]),
      execution.builtFor,
    );
    return undefined;
  }
  const made = (node.target as Method)(...readAll(step.parameters, values));
  if (isThenable(made))
    return Promise.resolve(made).then(
      (instance) => void (values[slot] = node.source.adopt(instance, execution.builtFor)),
    );
  values[slot] = node.source.adopt(made, execution.builtFor);
  return undefined;
}

function construct(values: unknown[], { node, parameters, properties }: ProviderStep, early: unknown): unknown {
  const Class = node.target as unknown as Constructor;
  const instance =
    parameters.length === 1 ? new Class(read(parameters[0], values)) : new Class(...readAll(parameters, values));
  for (const [key, input] of properties) {
    const value = read(input, values);
    // An optional dependency that is absent leaves the property's initial value.
    if (value !== undefined) instance[key] = value;
  }
  return early === undefined ? instance : Object.assign(early as object, instance);
}

/** The value of a built-in token. */
export function supply(frame: Attempt, node: ProviderNode): unknown {
  const { execution } = frame;
  switch (node.kind) {
    case 'request':
      return execution.transportRequest;
    case 'context':
      return execution.context;
    case 'signal':
      return execution.signal;
    case 'module-ref':
      return bindModuleRef(node.source.instance() as ModuleRef, frame);
    default:
      return execution;
  }
}

/** A per-execution class gets a `ModuleRef` that knows its execution, whoever calls it. */
function bindModuleRef(moduleRef: ModuleRef, frame: Attempt): ModuleRef {
  const bound =
    (method: 'resolve' | 'create'): Method =>
    (...args) =>
      runInFrame(frame.innermost, () => (moduleRef[method] as Method)(...args));
  return Object.assign(Object.create(moduleRef), { resolve: bound('resolve'), create: bound('create') });
}
