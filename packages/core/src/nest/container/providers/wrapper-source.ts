import { settleDecoration } from '../../../../../common/src/index.js';
import type { NodeSource, ProviderNode } from '../../../graph/provider-node.js';
import { logger } from '../../../run/log.js';
import type { Collection, Container, NestModule, Wrapper } from '../../patch/internals.js';
import { lentValueOf } from './lent-value.js';
import { claim, isBound, type InstanceOwner, type Singletons } from './ownership.js';

/** A node's place in Nest's container. */
export class WrapperSource implements NodeSource, InstanceOwner {
  node!: ProviderNode;
  /** Whether an instance of it may need to know its application. */
  readonly claims: boolean;
  /** The properties that Nest sets at start-up, as for `@Client()`, and that each later instance needs too. */
  assigned: object | undefined;
  readonly #decorate: ((instance: unknown) => unknown) | undefined;

  constructor(
    readonly application: Singletons & { readonly container: Container },
    readonly wrapper: Wrapper,
    readonly module: NestModule,
    readonly collection: Collection,
  ) {
    this.claims = Boolean(wrapper.inject) || isBound(wrapper.metatype?.prototype);
    this.#decorate = application.container.contextOptions?.instrument?.instanceDecorator;
  }

  instance(): unknown {
    return this.wrapper.instance;
  }

  isDurable(): boolean {
    return this.wrapper.isDependencyTreeDurable();
  }

  adopt(built: unknown, builtFor: { readonly request: object } | undefined): unknown {
    if (this.assigned !== undefined) Object.assign(built as object, this.assigned);
    const instance = this.#decorate === undefined ? built : this.#decorated(built);
    if (this.claims) claim(instance, this, builtFor);
    return instance;
  }

  /** As in Nest, an instance that the decorator cannot handle is used as it is. */
  #decorated(built: unknown): unknown {
    try {
      return settleDecoration(built, this.#decorate?.(built));
    } catch (error) {
      logger.warn(`${this.node.name} is used undecorated, since instanceDecorator threw: ${String(error)}`);
      return built;
    }
  }
}

export function sourceOf(node: ProviderNode): WrapperSource {
  return node.source as WrapperSource;
}

export function closesWithHandler(node: ProviderNode): boolean {
  const lent = lentValueOf(sourceOf(node).wrapper.metatype);
  return lent?.kind === 'execution' && lent.closesWithHandler;
}
