import { inspect } from 'node:util';
import { Logger } from '@nestjs/common';

const logger = new Logger('Transactions');

/** For a failure that must not change an outcome. */
export function logFailure(message: string, error: unknown): void {
  logger.error(message, inspect(error));
}

export function logWarning(message: string): void {
  logger.warn(message);
}
