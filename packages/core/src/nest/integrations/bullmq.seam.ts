import type { EventEmitter } from 'node:events';
import { InvalidUsageError, type Method } from '../../../../common/src/index.js';
import { describePath, pathToLender } from '../../graph/paths.js';
import { logFailure } from '../../run/log.js';
import type { Application } from '../application.js';
import type { NestModule, Wrapper } from '../internals.js';
import { derive } from '../seam.js';
import { HandlerMethod } from './handler-method.js';
import { hostOf, override, type PackageSeam } from './package-seam.js';

const QUEUE_EVENTS_LISTENER = 'bullmq:queue_events_listener_metadata';

interface WorkerHost {
  _worker?: EventEmitter;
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
  dependency: '@nestjs/bullmq',
  supported: '^11.0.0 || ^12.0.0',
  className: 'BullExplorer',
  sibling: 'BullRegistrar',
  methods: ['handleProcessor', 'handleWorkerEvents', 'handleQueueEvents'],
  fields: [],

  attach(explorer, application) {
    refusePerExecutionListeners(application);

    override(explorer, 'handleProcessor', (original) => (instance, queue, options, module, isScoped, ...rest) => {
      const force = application.hooks.length > 0;
      const method = HandlerMethod.plan(application, hostOf(application, instance), 'process', { kind: 'job', force });
      if (method === undefined) return original.call(explorer, instance, queue, options, module, isScoped, ...rest);

      const prepare = shareWorker(instance);
      // BullMQ passes a signal only to a function that declares all three parameters.
      const process = (job: unknown, token: unknown, signal: AbortSignal | undefined): Promise<unknown> =>
        method.run([job, token, signal], { request: job, signal, prepare });
      const singleton = derive(instance, { process });
      original.call(explorer, singleton, queue, options, module, false, ...rest);
      instance._worker = singleton._worker;
    });

    override(explorer, 'handleWorkerEvents', (original) => (key, wrapper, options) => {
      const instance = wrapper.instance as WorkerHost;
      const listener = plannedListener(application, wrapper, key, shareWorker(instance));
      if (listener === undefined) original.call(explorer, key, wrapper, options);
      else instance._worker?.on(options.eventName, listener);
    });

    override(explorer, 'handleQueueEvents', (original) => (key, wrapper, events, options) => {
      const listener = plannedListener(application, wrapper, key);
      if (listener === undefined) original.call(explorer, key, wrapper, events, options);
      else events.on(options.eventName, listener);
    });
  },
};

/** The package gives the worker to the start-up instance alone, and `this.worker` should work in every instance. */
function shareWorker(instance: WorkerHost): (built: WorkerHost) => void {
  return (built) => void (built._worker = instance._worker);
}

function plannedListener(
  application: Application,
  wrapper: Wrapper,
  key: string,
  prepare?: (built: object) => void,
): Method | undefined {
  const method = HandlerMethod.plan(application, application.graph.nodeOf(wrapper), key, { kind: 'job' });
  if (method === undefined) return undefined;
  // An emitter drops the promise, and a rejection would end the process.
  return (...args) => method.run(args, { prepare }).catch((error) => logFailure(`${method.plan.name} failed.`, error));
}

/** The package would skip such a class with a warning. */
function refusePerExecutionListeners({ container, graph }: Application): void {
  for (const { providers } of container.getModules().values()) {
    for (const wrapper of providers.values()) {
      const node = graph.nodeOf(wrapper);
      if (!node?.needsPlan || node.kind !== 'class') continue;
      if (!Reflect.hasMetadata(QUEUE_EVENTS_LISTENER, node.target as Method)) continue;
      throw new InvalidUsageError(
        `${node.name} is built per execution, but a @QueueEventsListener() must be a singleton.\n` +
          `  ${describePath(pathToLender(node))}\nInject the per-execution dependency with @InjectLive().`,
      );
    }
  }
}
