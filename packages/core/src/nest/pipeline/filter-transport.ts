import type { ArgumentsHost } from '@nestjs/common';
import type { Transport } from '../../run/contracts.js';
import type { Application } from '../container/application.js';

/** How a filter's execution fits one type of context. */
export interface FilterTransport {
  /** Finds the scope of the request that failed. */
  scopeOf(application: Application, args: readonly unknown[]): ReturnType<Transport['scopeOf']>;
  /** Turns the promise of what the filter returned into what Nest expects of a filter there. */
  answer(outcome: Promise<unknown>, host: ArgumentsHost, application: Application, exception: unknown): unknown;
}
