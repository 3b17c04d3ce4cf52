import type { Method } from '../../../../common/src/index.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import { HandlerMethod, reachesProviders } from '../calls/handler-method.js';
import { startsOwnExecution } from '../calls/run-in-execution-marks.js';
import { hostOf, methodOf, singletonWith } from '../container/hosts.js';
import { subjectOf } from '../container/named-providers.js';
import type { PackageSeam } from '../container/package-seam.js';
import type { Wrapper } from '../patch/internals.js';
import { OptionalPackage } from '../patch/optional-package.js';
import { override } from '../patch/seam.js';
import { withAllHooks } from '../pipeline/entry-hooks.js';

interface ScheduleExplorer {
  readonly metadataAccessor: { getSchedulerType(method: Method): unknown };
  lookupSchedulers(instance: object, key: string): void;
  warnForNonStaticProviders(wrapper: Wrapper, instance: object, key: string): void;
}

/** Makes each tick of `@Cron`, `@Interval` and `@Timeout` an execution. */
export const schedule: PackageSeam<ScheduleExplorer> = {
  dependency: new OptionalPackage('@nestjs/schedule', '^5.0.0 || ^6.0.0 || ^12.0.0'),
  className: 'ScheduleExplorer',
  sibling: 'SchedulerMetadataAccessor',
  methods: ['lookupSchedulers', 'warnForNonStaticProviders'],
  fields: ['metadataAccessor'],

  attach(explorer, application) {
    const register = explorer.lookupSchedulers.bind(explorer);
    const isScheduled = (instance: object, key: string): boolean =>
      explorer.metadataAccessor.getSchedulerType(methodOf(instance, key)) !== undefined;

    function registerPlanned(host: ProviderNode | undefined, instance: object, key: string): void {
      const method = HandlerMethod.of(application, host, key, 'job');
      if (method?.isPlanned)
        return register(
          singletonWith(instance, key, (...args) => method.run(args)),
          key,
        );
      const stock = methodOf(instance, key).bind(instance);
      const tick = withAllHooks(application, 'job', method?.observed(stock) ?? stock);
      register(
        tick === stock || startsOwnExecution(instance, key) ? instance : singletonWith(instance, key, tick),
        key,
      );
    }

    override(explorer, 'lookupSchedulers', () => (instance, key) => {
      if (isScheduled(instance, key)) registerPlanned(hostOf(application, instance), instance, key);
    });
    override(explorer, 'warnForNonStaticProviders', (warn) => (wrapper, instance, key) => {
      const host = isScheduled(instance, key) ? application.graph.nodeOf(wrapper) : undefined;
      // A job that the package refuses must not start to run because of an option such as `always`.
      const skipped = host && application.skippedFor(subjectOf('job', host, instance, key));
      if (host !== undefined && reachesProviders(host, key, skipped)) registerPlanned(host, instance, key);
      else warn.call(explorer, wrapper, instance, key);
    });
  },
};
