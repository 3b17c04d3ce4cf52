import type { HttpServer } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { logFailure } from '../../../run/log.js';
import type { FilterTransport } from '../../pipeline/filter-transport.js';
import { httpTransport, rawResponse } from './http-transport.js';

export const httpFilters: FilterTransport = {
  requests: (application) => {
    const { scopeOf, keyOf, isAnswered } = httpTransport(application);
    return { scopeOf, keyOf, isAnswered };
  },
  // Nest does not wait for an HTTP filter, so its failure has nowhere to go but here.
  answer: (outcome, host, { container }, exception) => {
    const byDefault = (error: unknown): void =>
      new BaseExceptionFilter(container.getHttpAdapterRef() as HttpServer).catch(error, host);
    return outcome
      .then((answer) => (answer === undefined ? byDefault(exception) : answer.value))
      .catch((error: unknown) => {
        if (rawResponse(host.getArgs()).headersSent)
          logFailure('An exception filter failed after it had replied.', error);
        else byDefault(error);
      });
  },
};
