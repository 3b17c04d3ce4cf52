import type { NestInterceptor } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { isThenable, type Method } from '../../../../../common/src/index.js';
import { liveTargets } from '../../../graph/live-targets.js';
import type { ProviderNode } from '../../../graph/provider-node.js';
import type { PlanBuilder } from '../../../plan/plan-builder.js';
import { constant, type Input, read, type Subject } from '../../../plan/plan.js';
import type { Action, Attempt } from '../../../run/execution.js';
import { chainInterceptors } from '../../../run/streams/interceptor-chain.js';
import type { Application } from '../../container/application.js';
import { needsExecution, type Skipped } from '../../container/providers/skipping.js';
import { closesWithHandler } from '../../container/providers/wrapper-source.js';
import type { Parameter, PipelineCreator } from '../../patch/internals.js';
import { closing, warnOfEarlyCaching } from '../closing.js';
import { callOf, keepGuardStores } from '../guard-stores.seam.js';
import { Message } from '../messages/message.js';
import { isStandIn } from '../stand-in.js';
import { parsingOnce } from './uploads.js';

/** The handler whose enhancers are being planned. */
export interface StageOwner {
  readonly application: Application;
  readonly creator: PipelineCreator;
  readonly host: ProviderNode;
  readonly instance: object;
  readonly callback: Method;
  /** What `ExecutionContext.getType()` gives. */
  readonly contextType: string;
  readonly subject: Subject;
  readonly skipped: Skipped;
}

/** Adds a handler's guards, interceptors and pipes to its plan, each after what it needs. Nest's own code runs them. */
export class PipelineStages {
  readonly #builder: PlanBuilder<Action>;
  readonly #owner: StageOwner;

  constructor(builder: PlanBuilder<Action>, owner: StageOwner) {
    this.#builder = builder;
    this.#owner = owner;
  }

  addGuards(guards: readonly object[]): void {
    const { creator, instance, callback, contextType, subject } = this.#owner;
    const isMessage = ['rpc', 'ws', 'external'].includes(subject.kind);
    this.#addInRuns('guards', guards, (inputs) => {
      const check = perFrame(inputs, (resolved) => creator.createGuardsFn(resolved, instance, callback, contextType));
      // A store of the application's own provider would come along, and a filter runs after that provider has closed.
      const reachesFilters = this.#builder.opened.every(closesWithHandler);
      return (frame) => {
        const { args } = frame.execution;
        try {
          return check(frame)?.(args);
        } finally {
          if (reachesFilters) keepGuardStores(isMessage ? Message.of(args) : callOf(contextType, args));
        }
      };
    });
  }

  addInterceptors(interceptors: readonly object[]): void {
    const { application, subject, skipped } = this.#owner;
    const opened = this.#builder.opened;
    // A provider closes only after all of those inside it.
    const early = opened.slice(opened.findLastIndex((node) => !closesWithHandler(node)) + 1);
    const firstInside = interceptors.findIndex((it) => opensProviders(application, it, skipped));
    const canBeOutside = firstInside < 0 ? interceptors.length : firstInside;
    const outer = closing(early, subject).length > 0 ? interceptors.slice(0, canBeOutside) : [];
    if (outer.length > 0) {
      const action = this.#interceptWith(outer.map((it) => this.#input(it)));
      this.#builder.headStart(early[0], action);
      this.#builder.stage('outer-interceptors', outer.map(nameOf), action);
    }
    const outside = outer.length > 0 ? early : [];
    for (const interceptor of outer) this.#checkCaching(interceptor, outside);
    this.#addInRuns('interceptors', interceptors.slice(outer.length), (inputs) => this.#interceptWith(inputs));
  }

  #interceptWith(inputs: readonly Input[]): Action {
    const { creator, instance, callback, contextType } = this.#owner;
    const resolve = perFrame(inputs, (resolved) => (resolved as NestInterceptor[]).map(parsingOnce));
    return (frame, inner) => {
      const context = creator.interceptorsConsumer.createContext(frame.execution.args, instance, callback);
      context.setType(contextType);
      return chainInterceptors(resolve(frame), context, inner as Observable<unknown>);
    };
  }

  #checkCaching(interceptor: object, closedBefore: readonly ProviderNode[] = []): void {
    const around = this.#builder.opened.filter((node) => !closedBefore.includes(node));
    warnOfEarlyCaching(this.#owner.application, this.#owner.subject, interceptor, around);
  }

  /** Each parameter first passes the pipes that open nothing, so that an invalid request opens no provider. */
  addPipes(shared: readonly object[], parameters: readonly Parameter[]): void {
    const plain: Parameter[] = [];
    const opening: Parameter[] = [];
    for (const parameter of parameters) {
      const pipes = this.#isPipeable(parameter.type) ? [...shared, ...parameter.pipes] : [];
      const split = pipes.findIndex((pipe) => opensProviders(this.#owner.application, pipe, this.#owner.skipped));
      plain.push({ ...parameter, pipes: split < 0 ? pipes : pipes.slice(0, split) });
      if (split < 0) continue;
      const extractValue = (values: unknown): unknown => (values as unknown[])[parameter.index];
      opening.push({ ...parameter, extractValue, pipes: pipes.slice(split) });
    }
    if (plain.some((it) => it.pipes.length > 0)) this.#addPipeStage(plain, (frame) => frame.execution.args);
    else if (plain.length > 0) this.#addExtraction(plain);
    this.#addPipeStage(opening, (frame, earlier) => [earlier, frame.execution.args[1]]);
  }

  /**
   * Stock Nest builds all of a host's enhancers for each call, so a request-scoped provider that only a filter or another
   * handler's guard injects can refuse this call too.
   */
  addUnusedDependencies(): void {
    const { host } = this.#owner;
    const opened = this.#builder.opened;
    const holders = new Set(host.enhancers);
    for (const { dependencies } of holders) {
      for (const { mode, target } of dependencies) {
        if (mode !== 'value' || !target?.scoped || target.lends || target.target === undefined) continue;
        const live = liveTargets(target);
        const mayUseClosed = live.some((it) => !opened.includes(it) && !closesWithHandler(it));
        if (target.perExecution || target.scope === 'transient' || mayUseClosed) holders.add(target);
        else this.#builder.withholding(new Set(live), () => this.#builder.need(target));
      }
    }
  }

  /** With no pipe to run, the arguments are read without the promises that Nest 11 makes for each. */
  #addExtraction(parameters: readonly Parameter[]): void {
    this.#builder.stage('pipes', [], (frame) => {
      const { args } = frame.execution;
      const values: unknown[] = (frame.parameters = []);
      let promised: PromiseLike<unknown>[] | undefined;
      for (const { index, type, extractValue } of parameters) {
        const value = (values[index] = extractValue(...args));
        // A custom decorator may be async. Fastify's reply has a `then` too, but is not a promise of anything.
        if (!isThenable(value) || value === args[1] || !this.#isPipeable(type)) continue;
        const settling = Promise.resolve(value).then((settled) => (values[index] = settled));
        // Nobody will wait for it if a later parameter throws.
        settling.catch(() => undefined);
        (promised ??= []).push(settling);
      }
      return promised && Promise.all(promised);
    });
  }

  #isPipeable(type: Parameter['type']): boolean {
    return this.#owner.creator.isPipeable?.(type) ?? true;
  }

  #addPipeStage(parameters: Parameter[], argsOf: (frame: Attempt, earlier: unknown[]) => readonly unknown[]): void {
    if (parameters.length === 0) return;
    const { creator } = this.#owner;
    const pipes = [...new Set(parameters.flatMap((parameter) => parameter.pipes))];
    const apply = perFrame(
      pipes.map((pipe) => this.#input(pipe)),
      (resolved) => {
        const withInstances = (it: Parameter): Parameter => ({
          ...it,
          pipes: it.pipes.map((pipe) => resolved[pipes.indexOf(pipe)]),
        });
        return creator.createPipesFn([], parameters.map(withInstances));
      },
    );
    this.#builder.stage('pipes', pipes.map(nameOf), (frame) => {
      const earlier = frame.parameters ?? [];
      return apply(frame)?.((frame.parameters = [...earlier]), ...argsOf(frame, earlier));
    });
  }

  /** Neighbours with nothing to be built between them share one stage. */
  #addInRuns(stage: 'guards' | 'interceptors', enhancers: readonly object[], act: (inputs: Input[]) => Action): void {
    let run: { names: string[]; inputs: Input[]; end: number } | undefined;
    for (const enhancer of enhancers) {
      const input = this.#input(enhancer);
      if (run?.end !== this.#builder.length) {
        run = { names: [], inputs: [], end: this.#builder.length + 1 };
        this.#builder.stage(stage, run.names, act(run.inputs));
      }
      if (stage === 'interceptors') this.#checkCaching(enhancer);
      run.names.push(nameOf(enhancer));
      run.inputs.push(input);
    }
  }

  #input(enhancer: object): Input {
    const node = this.#owner.application.enhancerNodes.get(enhancer);
    if (node !== undefined && isStandIn(enhancer)) return this.#builder.needEnhancer(node, this.#owner.host);
    if (node !== undefined) this.#builder.reach(node);
    return constant(enhancer);
  }
}

/** Whether an enhancer that Nest lists needs an execution. */
export function opensProviders(application: Application, enhancer: object, skipped: Skipped): boolean {
  const node = application.enhancerNodes.get(enhancer);
  return node !== undefined && needsExecution(node, skipped);
}

/** Makes something from a frame's enhancer instances: just once, if they are all singletons. */
function perFrame<T>(inputs: readonly Input[], make: (instances: object[]) => T): (frame: Attempt) => T {
  let fixed: T | undefined;
  return ({ values }) => {
    if (fixed !== undefined) return fixed;
    const made = make(inputs.map((input) => read(input, values) as object));
    if (inputs.every((input) => input.slot < 0)) fixed = made;
    return made;
  };
}

function nameOf(enhancer: object): string {
  return enhancer.constructor?.name || '(anonymous)';
}
