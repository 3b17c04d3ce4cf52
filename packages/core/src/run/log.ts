import { Logger } from '@nestjs/common';
import { inspect } from 'node:util';

export const logger = new Logger('Execution');

/** Logs an error that no caller can be given any more. */
export function logFailure(summary: string, error: unknown): void {
  logger.error(summary, error instanceof Error ? error.stack : inspect(error));
}

/** Runs what may end a subscription. rxjs throws what a `finalize` threw at that caller, where nobody could handle it. */
export function logTeardown(handler: string, end: () => void): void {
  try {
    end();
  } catch (error) {
    logFailure(`The teardown of an Observable of ${handler} failed.`, error);
  }
}
