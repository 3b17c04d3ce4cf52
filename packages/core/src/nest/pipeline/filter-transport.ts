import type { ArgumentsHost } from '@nestjs/common';
import type { RequestScope } from '../../run/contracts.js';
import type { Application } from '../container/application.js';

/** What an exception filter gave. */
export interface FilterAnswer {
  /** As it was returned, since Nest tells nothing from a promise of nothing. */
  readonly returned: unknown;
  readonly value: unknown;
}

/** How a filter's execution fits one type of context. */
export interface FilterTransport {
  /** Finds the scope of the request that failed. */
  scopeOf(application: Application, args: readonly unknown[]): RequestScope;
  /** Turns the promise of an answer, or of none if no filter took the error, into what Nest expects of a filter there. */
  answer(
    outcome: Promise<FilterAnswer | undefined>,
    host: ArgumentsHost,
    application: Application,
    exception: unknown,
  ): unknown;
}
