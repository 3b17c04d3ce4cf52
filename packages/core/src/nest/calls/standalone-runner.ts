import type { Type } from '@nestjs/common';
import {
  ExecutionRunner,
  InvalidUsageError,
  type Method,
  type RunOptions,
  tokenName,
} from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Subject } from '../../plan/plan.js';
import type { RunnablePlan } from '../../run/execution.js';
import type { Application } from '../container/application.js';
import { namedProviders, subjectOf } from '../container/named-providers.js';
import { sourceOf } from '../container/providers/wrapper-source.js';
import { planCall, runCall } from './standalone.js';

/** Plans by the keys that lead to them. */
class PlanCache {
  #plan: RunnablePlan | undefined;
  readonly #next = new Map<unknown, PlanCache>();

  get(keys: readonly unknown[], create: () => RunnablePlan, index = 0): RunnablePlan {
    if (index === keys.length) return (this.#plan ??= create());
    if (!this.#next.has(keys[index])) this.#next.set(keys[index], new PlanCache());
    return (this.#next.get(keys[index]) as PlanCache).get(keys, create, index + 1);
  }
}

/** The `ExecutionRunner` of one application. */
export class StandaloneRunner extends ExecutionRunner {
  readonly #application: Application;
  readonly #plans = new PlanCache();

  constructor(application: Application) {
    super();
    this.#application = application;
  }

  /** A method, so that inspecting or scanning the runner does not walk the whole container. */
  application(): Application {
    return this.#application;
  }

  override async run(tokenOrTokens: unknown, callback: Method, options: RunOptions = {}): Promise<never> {
    if (typeof callback !== 'function') {
      throw new InvalidUsageError('ExecutionRunner.run() takes a token and a function: run(Token, (instance) => ...).');
    }
    const tokens = Array.isArray(tokenOrTokens) ? tokenOrTokens : [tokenOrTokens];
    const application = this.#application;
    const plan = this.#plans.get(tokens, () => {
      const name = `ExecutionRunner.run(${tokens.map(tokenName).join(', ')})`;
      const wanted = tokens.map((token) => application.find(token, name));
      const type = wanted[0]?.kind === 'class' ? (wanted[0].target as unknown as Type) : ExecutionRunner;
      const subject: Subject = { kind: 'standalone', name, type: type as Type, handler: this.run };
      const skipped = application.skippedFor(subject);
      return planCall(application, { subject, named: application.always.filter((it) => !skipped.has(it)), wanted });
    });
    return runCall(application, plan, [options.request], callback, { signal: options.signal }) as Promise<never>;
  }

  /** Runs `call`, which is the method `key` of an existing instance of `node`, in a new execution. */
  async runMethod(node: ProviderNode, instance: object, key: string | symbol, call: Method): Promise<unknown> {
    const plan = this.planMethod(node, instance, key);
    const { handlers } = this.#application;
    return runCall(this.#application, plan, [undefined], handlers.observed(handlers.add(plan, key), call));
  }

  planMethod(node: ProviderNode, instance: object, key: string | symbol): RunnablePlan {
    return this.#plans.get([node, key], () => {
      const subject = subjectOf('standalone', node, instance, key);
      const named = namedProviders(this.#application, subject, sourceOf(node).module);
      const plan = planCall(this.#application, { subject, named, reached: node, wanted: [] });
      this.#application.list(plan);
      this.#application.handlers.add(subject, key);
      return plan;
    });
  }
}
