import { channel } from 'node:diagnostics_channel';
import type { ProviderNode } from '../graph/provider-node.js';
import type { Execution } from './execution.js';
import { logger } from './log.js';

const executionStart = channel('nest-execution:execution:start');
const executionEnd = channel('nest-execution:execution:end');
const providerOpen = channel('nest-execution:provider:open');
const providerClose = channel('nest-execution:provider:close');

/** Reports how something ended. */
export type Trace = (failed: boolean, error?: unknown) => void;

const identities = new WeakMap<Execution, object>();

/** What subscribers see of an execution: one object for all of its messages. */
function identify(execution: Execution): object {
  const { name, kind } = execution;
  if (!identities.has(execution)) identities.set(execution, { name, kind });
  return identities.get(execution) as object;
}

function timed(report: (ending: { duration: number; failed: boolean; error: unknown }) => void): Trace {
  const started = performance.now();
  return (failed, error) => report({ duration: performance.now() - started, failed, error });
}

export function traceExecution(running: Execution): Trace | undefined {
  if (!executionStart.hasSubscribers && !executionEnd.hasSubscribers) return undefined;
  const execution = identify(running);
  executionStart.publish({ execution });
  return timed((ending) => executionEnd.publish({ execution, ...ending }));
}

export function traceProvider(running: Execution, node: ProviderNode): Trace | undefined {
  const { debug } = running.runtime;
  if (!debug && !providerOpen.hasSubscribers && !providerClose.hasSubscribers) return undefined;
  const message = { execution: identify(running), provider: node.name, module: node.moduleName };
  if (debug) logger.debug(`${running.name}: opening ${node.name}`);
  providerOpen.publish(message);
  return timed((ending) => {
    const how = ending.failed ? 'with an error ' : '';
    if (debug) logger.debug(`${running.name}: closed ${node.name} ${how}after ${ending.duration.toFixed(1)} ms`);
    providerClose.publish({ ...message, ...ending });
  });
}
