import { type Method, undecorated } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Application } from './application.js';
import type { NestModule } from '../patch/internals.js';
import type { OptionalPackage } from '../patch/optional-package.js';

/** A provider of an optional package that finds handlers and calls them. */
export interface PackageSeam<Explorer = never> {
  readonly dependency: OptionalPackage;
  readonly className: string;
  /** Another class of the same module, which tells the package from others that use the same class name. */
  readonly sibling: string;
  /** All that the seam relies on. Together they identify the provider, even if a bundler has renamed its class. */
  readonly methods: readonly string[];
  readonly fields: readonly string[];
  attach(explorer: Explorer, application: Application): void;
}

/** Attaches each seam to its provider, if `module` has it. */
export function attachSeams(application: Application, module: NestModule, seams: readonly PackageSeam[]): void {
  const classes = new Map<ProviderNode, Method>();
  for (const wrapper of module.providers.values()) {
    const node = wrapper.isAlias ? undefined : application.graph.nodeOf(wrapper);
    if (node?.kind === 'class' && !node.scoped) classes.set(node, node.target as Method);
  }
  for (const [node, { name, prototype }] of classes) {
    for (const seam of seams) {
      const hasMethod = (method: string): boolean => method in (prototype ?? {});
      const isNamed = name === seam.className && [...classes.values()].some((it) => it.name === seam.sibling);
      if (!isNamed && !seam.methods.every(hasMethod)) continue;

      const explorer = undecorated(node.source.instance()) as object;
      const missing = seam.methods.find((it) => !hasMethod(it)) ?? seam.fields.find((it) => !(it in explorer));
      if (missing === undefined) seam.attach(explorer as never, application);
      else if (application.mayWrap && !application.isPreview) {
        throw seam.dependency.unknownShape(`${seam.className}.${missing}`);
      }
    }
  }
}
