import { inspect } from 'node:util';
import { Logger } from '@nestjs/common';

const logger = new Logger('RequestContext');

/** Reports an error that no caller can receive. */
export function logFailure(message: string, error: unknown): void {
  logger.error(message, inspect(error));
}
