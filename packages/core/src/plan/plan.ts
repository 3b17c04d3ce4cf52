import type { Type } from '@nestjs/common';
import type { ExecutionKind, Method } from '../../../common/src/index.js';
import type { ProviderNode } from '../graph/provider-node.js';

/** Where a value comes from: a slot of the running execution or, where `slot` is negative, `value` itself. */
export interface Input {
  readonly slot: number;
  readonly value: unknown;
}

export function constant(value: unknown): Input {
  return { slot: -1, value };
}

export function read({ slot, value }: Input, values: readonly unknown[]): unknown {
  return slot < 0 ? value : values[slot];
}

export function readAll(inputs: readonly Input[], values: readonly unknown[]): unknown[] {
  return inputs.map((input) => read(input, values));
}

/** Fills one slot. */
export interface ProviderStep {
  /**
   * `open` runs an execution provider, `build` a constructor or factory, and `hollow` makes the early instance that
   * breaks a cycle. `supply` takes a built-in value, and `delegate` asks Nest for a durable one. `follow` asks a
   * singleton, or what a factory has made, what it gives to this request.
   */
  readonly kind: 'open' | 'build' | 'hollow' | 'supply' | 'delegate' | 'follow';
  readonly node: ProviderNode;
  readonly slot: number;
  readonly parameters: readonly Input[];
  readonly properties: readonly (readonly [key: string | symbol, input: Input])[];
  /** The request-scoped node whose existing instance makes this step needless: this one, or a transient's owner. */
  readonly keptAs: ProviderNode | undefined;
  /** The singleton that keeps that instance, in place of the request. */
  readonly keptBy: ProviderNode | undefined;
  /** The slot of the hollow instance to fill in, or -1. */
  readonly fills: number;
  /** For `follow`: the names of the classes that get the result. */
  readonly holders: readonly string[];
}

/** A part of Nest's pipeline. What it does is the business of whoever runs the plan. */
export interface StageStep<Action> {
  readonly kind: 'stage';
  /** `outer-interceptors` start in their place, but surround everything from the `head-start` before them. */
  readonly stage: 'head-start' | 'guards' | 'handover' | 'outer-interceptors' | 'interceptors' | 'pipes' | 'handler';
  readonly names: readonly string[];
  /** How many slots are filled before it. */
  readonly slot: number;
  readonly action: Action;
}

/** Whose plan it is. */
export interface Subject {
  readonly kind: ExecutionKind;
  readonly name: string;
  readonly type: Type | undefined;
  readonly handler: Method | undefined;
}

/** Everything that one handler needs, in order. The last step is the handler. */
export interface Plan<Action> extends Subject {
  readonly steps: readonly (ProviderStep | StageStep<Action>)[];
  readonly slots: ReadonlyMap<ProviderNode, number>;
  /** Whether something in it could look for the request's context id, which must then exist from the start. */
  readonly needsContextId: boolean;
  /** Whether it has instances that stay one per request. */
  readonly keepsInstances: boolean;
  /** Whether something in it holds a `ModuleRef` that is not tied to the execution. */
  readonly reachesModuleRef: boolean;
}

/** What a plan builder asks of the application. */
export interface Surroundings {
  /** The live handle of `node`. */
  handleFor(node: ProviderNode): unknown;
  /** The instance of `node` in the execution that this plan joins, if it has one. */
  borrow?(node: ProviderNode): Input | undefined;
}
