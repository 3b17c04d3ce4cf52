import { DependenciesScanner } from '@nestjs/core/scanner.js';
import { applications } from '../container/application.js';
import type { Collection, Container, Wrapper } from '../patch/internals.js';
import { derive, expectMembers, patch } from '../patch/seam.js';
import { standInFor } from './stand-in.js';

interface Scanner {
  readonly container: Container;
  readonly applicationProvidersApplyMap: readonly { moduleKey: string; providerKey: string }[];
}

/**
 * Nest takes a global enhancer for a singleton unless it declares a scope. One that has become per-execution is given
 * to Nest as a stand-in, which also keeps its place among the other global enhancers.
 */
export function patchGlobalEnhancers(): void {
  patch<(this: Scanner) => void>(
    DependenciesScanner,
    'applyApplicationProviders',
    (original) =>
      function () {
        expectMembers(this, 'DependenciesScanner', ['container', 'applicationProvidersApplyMap']);
        const application = applications.get(this.container);
        const swapped: [Collection, string, Wrapper][] = [];
        for (const { moduleKey, providerKey } of this.applicationProvidersApplyMap) {
          const providers = this.container.getModules().get(moduleKey)?.providers;
          const wrapper = providers?.get(providerKey);
          const node = application?.graph.nodeOf(wrapper);
          if (!application || !providers || !wrapper || !node?.needsPlan) continue;
          swapped.push([providers, providerKey, wrapper]);
          providers.set(providerKey, asSingleton(wrapper, standInFor(application, node)));
        }
        try {
          original.call(this);
        } finally {
          for (const [providers, key, wrapper] of swapped) providers.set(key, wrapper);
        }
      },
  );
}

function asSingleton(wrapper: Wrapper, instance: object): Wrapper {
  return derive(wrapper, {
    instance,
    isDependencyTreeStatic: () => true,
    getInstanceByContextId: () => ({ instance, isResolved: true }),
  });
}
