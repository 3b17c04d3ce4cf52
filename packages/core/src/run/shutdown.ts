import { setTimeout as sleep } from 'node:timers/promises';
import { ExecutionAbandonedError } from '../../../common/src/index.js';
import type { Execution } from './execution.js';
import { logger } from './log.js';

const POLL_INTERVAL = 5;

/** How long providers get to roll back once their executions have been abandoned. */
const CLOSING_TIME = 2_000;

/**
 * Waits for the executions that `awaited` lists until `deadline` (on the clock of `performance.now`), then abandons those
 * that are left.
 */
export async function finishExecutions(awaited: () => Execution[], deadline: number): Promise<void> {
  await whileRunning(awaited, deadline, (execution) => {
    // Such a stream would never end by itself.
    if (execution.transport.streams === 'until-left') execution.leave();
  });
  const overdue = awaited().filter((execution) => execution.root.abandoned === undefined);
  if (overdue.length === 0) return;

  const names = [...new Set(overdue.map((execution) => execution.name))].join(', ');
  logger.warn(`Abandoning ${overdue.length} running execution(s) of ${names}: shutdownTimeout has passed.`);
  for (const execution of overdue) {
    execution.root.abandon(new ExecutionAbandonedError(execution.name, 'the application is shutting down'));
    execution.leave();
  }
  await whileRunning(awaited, performance.now() + CLOSING_TIME);
}

async function whileRunning(
  awaited: () => Execution[],
  deadline: number,
  each?: (execution: Execution) => void,
): Promise<void> {
  for (let running = awaited(); running.length > 0 && performance.now() < deadline; running = awaited()) {
    if (each !== undefined) running.forEach(each);
    await sleep(POLL_INTERVAL);
  }
}
