import { setTimeout as sleep } from 'node:timers/promises';
import { ExecutionAbandonedError } from '../../../common/src/index.js';
import type { Runtime } from './contracts.js';
import { logger } from './log.js';

const POLL_INTERVAL = 5;

/** How long providers get to roll back once their executions have been abandoned. */
const CLOSING_TIME = 2_000;

/** Waits for the running executions until `deadline` (on the clock of `performance.now`), then abandons the rest. */
export async function finishExecutions({ running }: Runtime, deadline: number): Promise<void> {
  await whileRunning(running, deadline, () => {
    // Such a stream would never end by itself.
    for (const execution of running.list()) if (execution.transport.streams === 'until-left') execution.leave();
  });
  const overdue = running.list().filter((execution) => execution.root.abandoned === undefined);
  if (overdue.length === 0) return;

  const names = [...new Set(overdue.map((execution) => execution.name))].join(', ');
  logger.warn(`Abandoning ${overdue.length} running execution(s) of ${names}: shutdownTimeout has passed.`);
  for (const execution of overdue) {
    execution.root.abandon(new ExecutionAbandonedError(execution.name, 'the application is shutting down'));
    execution.leave();
  }
  await whileRunning(running, performance.now() + CLOSING_TIME);
}

async function whileRunning(running: Runtime['running'], deadline: number, each?: () => void): Promise<void> {
  while (running.size > 0 && performance.now() < deadline) {
    each?.();
    await sleep(POLL_INTERVAL);
  }
}
