import { Logger } from '@nestjs/common';
import { inspect } from 'node:util';

export const logger = new Logger('Execution');

/** Logs an error that no caller can be given any more. */
export function logFailure(summary: string, error: unknown): void {
  logger.error(summary, error instanceof Error ? error.stack : inspect(error));
}
