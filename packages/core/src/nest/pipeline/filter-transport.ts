import type { ArgumentsHost } from '@nestjs/common';
import type { Transport } from '../../run/contracts.js';
import type { Application } from '../container/application.js';

/** What an exception filter gave. */
export interface FilterAnswer {
  /** As it was returned, since Nest tells nothing from a promise of nothing. */
  readonly returned: unknown;
  readonly value: unknown;
}

/** How a filter's execution fits one type of context. */
export interface FilterTransport {
  /** The ways to the request that failed. */
  requests(application: Application): Pick<Transport, 'scopeOf' | 'keyOf' | 'isAnswered'>;
  /** Turns the promise of an answer, or of none if no filter took the error, into what Nest expects of a filter there. */
  answer(
    outcome: Promise<FilterAnswer | undefined>,
    host: ArgumentsHost,
    application: Application,
    exception: unknown,
  ): unknown;
}
