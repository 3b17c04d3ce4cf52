import type { Type } from '@nestjs/common';
import { shared } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Singletons } from './providers/ownership.js';

/** A provider, controller or enhancer, as a start-up check sees it. */
export interface ProviderView {
  readonly name: string;
  readonly token: unknown;
  readonly moduleName: string;
  readonly type: Type | undefined;
  readonly isStatic: boolean;
  /** Only a singleton has one. */
  readonly instance: unknown;
  readonly dependencies: readonly { position: number | string | symbol; target: ProviderView | undefined }[];
}

type Check = (providers: readonly ProviderView[], application: Singletons) => void;

const checks = shared('checks', () => new Map<string, Check>());

/** Has every application, and every lazy module, pass `check` once its singletons exist. */
export function checkApplication(name: string, check: Check): void {
  if (!checks.has(name)) checks.set(name, check);
}

export function runApplicationChecks(nodes: readonly ProviderNode[], application: Singletons): void {
  if (checks.size === 0) return;
  const views = nodes.map((node) => new NodeView(node));
  for (const check of checks.values()) check(views, application);
}

class NodeView implements ProviderView {
  readonly name: string;
  readonly token: unknown;
  readonly moduleName: string;
  readonly type: Type | undefined;
  readonly isStatic: boolean;
  readonly #node: ProviderNode;

  constructor(node: ProviderNode) {
    this.#node = node;
    this.name = node.name;
    this.token = node.token;
    this.moduleName = node.moduleName;
    this.type = node.kind === 'class' ? (node.target as unknown as Type) : undefined;
    this.isStatic = !node.scoped;
  }

  get instance(): unknown {
    return this.isStatic ? this.#node.source.instance() : undefined;
  }

  get dependencies(): ProviderView['dependencies'] {
    return this.#node.dependencies.map(({ position, target }) => ({
      position,
      target: target && new NodeView(target),
    }));
  }
}
