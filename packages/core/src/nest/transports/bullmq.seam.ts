import type { EventEmitter } from 'node:events';
import type { Method } from '../../../../common/src/index.js';
import { logFailure } from '../../run/log.js';
import { HandlerMethod } from '../calls/handler-method.js';
import type { Application } from '../container/application.js';
import { hostOf, passOnProperties, requireSingletons } from '../container/hosts.js';
import type { PackageSeam } from '../container/package-seam.js';
import type { NestModule, Wrapper } from '../patch/internals.js';
import { OptionalPackage } from '../patch/optional-package.js';
import { derive, override } from '../patch/seam.js';
import { withAllHooks } from '../pipeline/entry-hooks.js';

const QUEUE_EVENTS_LISTENER = 'bullmq:queue_events_listener_metadata';

interface WorkerHost {
  _worker?: EventEmitter & { pause(doNotWaitActive: boolean): Promise<void>; processFn?: Method };
}

interface BullExplorer {
  handleProcessor(
    instance: WorkerHost,
    queueName: string,
    queueOptions: object,
    module: NestModule,
    isScoped: boolean,
    ...rest: unknown[]
  ): void;
  handleWorkerEvents(key: string, wrapper: Wrapper, options: { eventName: string }): void;
  handleQueueEvents(key: string, wrapper: Wrapper, events: EventEmitter, options: { eventName: string }): void;
}

/** Makes each attempt at a job an execution, and each event of a worker or a queue too. */
export const bullmq: PackageSeam<BullExplorer> = {
  dependency: new OptionalPackage('@nestjs/bullmq', '^11.0.0 || ^12.0.0'),
  className: 'BullExplorer',
  sibling: 'BullRegistrar',
  methods: ['handleProcessor', 'handleWorkerEvents', 'handleQueueEvents'],
  fields: [],

  attach(explorer, application) {
    requireSingletons(application, QUEUE_EVENTS_LISTENER, '@QueueEventsListener()');

    override(explorer, 'handleProcessor', (original) => (instance, queue, options, module, isScoped, ...rest) => {
      const host = hostOf(application, instance);
      const method = HandlerMethod.of(application, host, 'process', 'job');
      if (!method?.isPlanned) {
        original.call(explorer, instance, queue, options, module, isScoped, ...rest);
        enterJobs(application, instance, method);
      } else {
        // BullMQ passes a signal only to a function that declares all three parameters.
        const process = (job: unknown, token: unknown, signal: AbortSignal | undefined): Promise<unknown> =>
          method.run([job, token, signal], { request: job, signal });
        const singleton = derive(instance, { process });
        original.call(explorer, singleton, queue, options, module, false, ...rest);
        const worker = (instance._worker = singleton._worker);
        application.intakes.push(
          () => void worker?.pause(true).catch((error) => logFailure(`Could not pause ${queue}.`, error)),
        );
      }
      passOnProperties(host, ['_worker']);
    });

    override(explorer, 'handleWorkerEvents', (original) => (key, wrapper, options) => {
      const listener = listenerFor(application, wrapper, key);
      if (listener === undefined) original.call(explorer, key, wrapper, options);
      else (wrapper.instance as WorkerHost)._worker?.on(options.eventName, listener);
    });

    override(explorer, 'handleQueueEvents', (original) => (key, wrapper, events, options) => {
      const listener = listenerFor(application, wrapper, key);
      if (listener === undefined) original.call(explorer, key, wrapper, events, options);
      else events.on(options.eventName, listener);
    });
  },
};

/** The package makes the function for a scoped processor by itself, so it can be reached only on the worker. */
function enterJobs(application: Application, { _worker: worker }: WorkerHost, method?: HandlerMethod): void {
  if (worker === undefined || (application.hooks.length === 0 && !application.handlers.isObserved)) return;
  if (worker.processFn === undefined) throw bullmq.dependency.unknownShape('Worker.processFn');
  worker.processFn = withAllHooks(application, 'job', method?.observed(worker.processFn) ?? worker.processFn);
}

/** What listens in the place of the method, unless the package can be left alone with it. */
function listenerFor(application: Application, wrapper: Wrapper, key: string): Method | undefined {
  const method = HandlerMethod.of(application, application.graph.nodeOf(wrapper), key, 'job');
  if (method === undefined) return undefined;
  if (!method.isPlanned) {
    const isObserved = application.handlers.isObserved && !method.host.scoped;
    return isObserved ? (...args) => method.invoke(wrapper.instance, args) : undefined;
  }
  // An emitter drops the promise, and a rejection would end the process.
  return (...args) => method.run(args).catch((error) => logFailure(`${method.plan.name} failed.`, error));
}
