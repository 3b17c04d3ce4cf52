import { Scope } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { inquirerProvider } from '@nestjs/core/injector/inquirer/inquirer-providers.js';
import { requestProvider } from '@nestjs/core/router/request/request-providers.js';
import { indirectionOf, type Method, tokenName } from '../../../../../common/src/index.js';
import { analyse } from '../../../graph/analyse.js';
import { type Dependency, type NodeKind, ProviderNode } from '../../../graph/provider-node.js';
import type { Collection, Container, NestInjector, NestModule, Wrapper } from '../../patch/internals.js';
import { lentValueOf } from './lent-value.js';
import type { Singletons } from './ownership.js';
import { followAliases, isForwardReference, unwrapForward, visibleProvider } from './provider-lookup.js';
import { sourceOf, WrapperSource } from './wrapper-source.js';

/** What a graph asks of its application. */
interface GraphOwner extends Singletons {
  readonly container: Container;
  readonly injector: NestInjector;
  readonly lends: boolean;
}

/** The providers of one application, read from their metadata before Nest builds any of them. */
export class ProviderGraph {
  /** By the wrapper's store of instances, since in early releases a host's list of enhancers holds outdated copies. */
  readonly #nodes = new WeakMap<Wrapper['values'], ProviderNode>();
  readonly #application: GraphOwner;

  constructor(application: GraphOwner) {
    this.#application = application;
  }

  /** Adds the modules' providers, controllers and enhancers, and returns those that are new. */
  read(modules: Iterable<NestModule>): ProviderNode[] {
    const added: ProviderNode[] = [];
    for (const module of modules) {
      for (const collection of [module.providers, module.injectables, module.controllers]) {
        for (const wrapper of collection.values()) {
          if (this.#nodes.has(wrapper.values) || followAliases(wrapper) !== wrapper) continue;
          added.push(this.#create(wrapper, module, collection));
        }
      }
    }
    return this.#link(added);
  }

  /** Adds what Nest keeps outside those three collections, such as middleware. */
  readOne(wrapper: Wrapper, module: NestModule, collection: Collection): ProviderNode {
    return this.nodeOf(wrapper) ?? this.#link([this.#create(wrapper, module, collection)])[0];
  }

  /** Reads a class that is no provider. Nothing in the graph refers to its node. */
  readDetached(wrapper: Wrapper, module: NestModule): ProviderNode {
    const node = this.readOne(wrapper, module, new Map());
    for (const { target } of node.dependencies) {
      if (target?.consumers.at(-1) === node) target.consumers.pop();
    }
    return node;
  }

  nodeOf(wrapper: Wrapper | undefined): ProviderNode | undefined {
    return wrapper && this.#nodes.get(followAliases(wrapper).values);
  }

  /** What `module` gets when it injects `token`. */
  visibleFrom(module: NestModule, token: unknown): ProviderNode | undefined {
    return this.nodeOf(visibleProvider(module, unwrapForward(token)));
  }

  /** Every provider or controller under `token`, whatever module holds it. */
  anywhere(token: unknown): ProviderNode[] {
    const found = new Set<ProviderNode | undefined>();
    for (const module of this.#application.container.getModules().values()) {
      found.add(this.nodeOf(module.providers.get(token) ?? module.controllers.get(token)));
    }
    return [...found].filter((node) => node !== undefined);
  }

  #create(wrapper: Wrapper, module: NestModule, collection: Collection): ProviderNode {
    const lent = lentValueOf(wrapper.metatype);
    const kind = lent?.kind ?? kindOf(wrapper);
    const target = kind === 'class' || kind === 'factory' ? (wrapper.metatype as Method) : lent?.target;
    const name =
      (kind === 'class' && target?.name) || tokenName(wrapper.token).replace(/ \((UUID: .*|nest-execution)\)$/, '');
    const source = new WrapperSource(this.#application, wrapper, module, collection);
    source.node = new ProviderNode(wrapper.token, name, module.name, kind, scopeOf(wrapper), target, source);
    this.#nodes.set(wrapper.values, source.node);
    return source.node;
  }

  #link(nodes: ProviderNode[]): ProviderNode[] {
    // A testing module's mocks join the list as it is walked.
    for (const node of nodes) {
      const { wrapper, module } = sourceOf(node);
      node.dependencies = declaredDependencies(node, this.#application.injector).map(
        ({ position, token, optional }) => {
          const declared = unwrapForward(token);
          const indirection = indirectionOf(declared);
          const wanted = indirection === undefined ? declared : unwrapForward(indirection.token);
          const target = this.visibleFrom(module, wanted) ?? (optional ? undefined : this.#mock(wanted, nodes));
          const mode = indirection?.mode ?? 'value';
          return { position, declared, token: wanted, target, optional, forward: isForwardReference(token), mode };
        },
      );
      node.enhancers = (wrapper.getEnhancersMetadata() ?? []).flatMap((enhancer) => this.nodeOf(enhancer) ?? []);
    }
    analyse(nodes);
    return nodes;
  }

  /** Asks `useMocker` for a missing dependency now, since Nest would ask only once it builds the consumer. */
  #mock(token: unknown, nodes: ProviderNode[]): ProviderNode | undefined {
    const { injector, container, lends } = this.#application;
    const core = container.getInternalCoreModuleRef();
    const useValue = lends && token !== undefined ? injector.mocker?.(token) : undefined;
    if (!useValue || core === undefined) return undefined;
    core.addProvider({ provide: token, useValue });
    core.exports.add(token);
    nodes.push(this.#create(core.providers.get(token) as Wrapper, core, core.providers));
    return nodes.at(-1);
  }
}

function kindOf({ token, metatype, inject }: Wrapper): NodeKind {
  if (typeof metatype !== 'function') return 'value';
  if (token === ModuleRef && (metatype as unknown) === ModuleRef) return 'module-ref';
  if (metatype === Reflect.get(requestProvider, 'useFactory')) return 'request';
  if (metatype === Reflect.get(inquirerProvider, 'useFactory')) return 'inquirer';
  return inject ? 'factory' : 'class';
}

function scopeOf({ scope, durable }: Wrapper): ProviderNode['scope'] {
  if (scope === Scope.REQUEST) return durable ? 'durable' : 'request';
  return scope === Scope.TRANSIENT ? 'transient' : 'singleton';
}

type Declared = Pick<Dependency, 'position' | 'token' | 'optional'>;

function declaredDependencies(node: ProviderNode, injector: NestInjector): Declared[] {
  if (node.target === undefined) return [];
  if (node.kind !== 'class') {
    return Array.from(sourceOf(node).wrapper.inject ?? [], (entry, position) =>
      typeof entry === 'object' && entry !== null && 'token' in entry
        ? { position, token: entry.token, optional: Boolean(Reflect.get(entry, 'optional')) }
        : { position, token: entry, optional: false },
    );
  }
  const optional = injector.reflectOptionalParams(node.target);
  return [
    ...Array.from(injector.reflectConstructorParams(node.target), (token, position) => {
      return { position, token, optional: optional.includes(position) };
    }),
    ...injector.reflectProperties(node.target).map(({ key, name, isOptional }) => {
      return { position: key, token: name, optional: Boolean(isOptional) };
    }),
  ];
}
