import { ClsService } from 'nestjs-cls';
import { RequestContext } from 'nest-execution/context';
import { tracer } from './tracing.js';

/** What has happened to units of work, by the `x-request-id` of their request. */
export const journal = {};

/** An execution provider that stands for a transaction. It fails to commit when the handler sets `spoiled`. */
export const unit = {
  provide: 'UNIT',
  inject: [ClsService, RequestContext],
  useExecution: (next, cls, { id }) =>
    tracer.startActiveSpan('unit', { attributes: { request: id } }, async (span) => {
      const events = (journal[id] ??= []);
      const value = { id, user: cls.get('user'), spoiled: false };
      cls.set('unit', value);
      events.push('open');
      try {
        await next(value);
        if (value.spoiled) throw new Error('The commit failed.');
        events.push('commit');
      } catch (error) {
        events.push('roll back');
        throw error;
      } finally {
        span.end();
      }
    }),
};
