import { installedVersion, shared, undecorated, UnsupportedVersionError } from '../../../../common/src/index.js';
import { checkApplication } from '../../../../core/src/extension.js';
import { EngineRegistry } from '../../nest/engine.registry.js';
import type { FlowProducer, Queue } from './bullmq.interface.js';
import { holdingFlowProducer } from './flow-producer.js';
import { holdingQueue } from './queue.js';

/** One object may be provided under several tokens, or to several applications. */
const patched = shared('transactions.queues', () => new WeakSet<object>());

/** It asks the prototype, since a proxy or a test's mock may claim every member, or refuse every question. */
function isProducer(instance: unknown): instance is Queue | FlowProducer {
  const prototype = typeof instance === 'object' && instance !== null && Object.getPrototypeOf(instance);
  return Boolean(prototype) && ['Job', 'add', 'addBulk', 'waitUntilReady'].every((member) => member in prototype);
}

function holdingMethods(producer: Queue | FlowProducer): object {
  if ('defaultJobOptions' in producer) return holdingQueue(producer);
  if ('queueFromNode' in producer && 'queueKeys' in producer) return holdingFlowProducer(producer);
  throw new UnsupportedVersionError('bullmq', installedVersion('bullmq'), '^5.0.0', 'FlowProducer.queueFromNode');
}

checkApplication('jobs', (providers, application) => {
  const engines = application.get<EngineRegistry>(EngineRegistry)?.engines.values() ?? [];
  if (![...engines].some(({ options }) => options.jobs === 'after-commit')) return;
  for (const provider of providers) {
    const instance = undecorated(provider.instance);
    if (!isProducer(instance) || patched.has(instance)) continue;
    patched.add(instance);
    for (const [method, value] of Object.entries(holdingMethods(instance))) {
      Object.defineProperty(instance, method, { value, writable: true, configurable: true });
    }
  }
});
