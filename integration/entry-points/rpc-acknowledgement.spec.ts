import { randomUUID } from 'node:crypto';
import { describe, expect, it } from '@jest/globals';
import { Controller, Inject, Injectable, UseInterceptors } from '@nestjs/common';
import { Ctx, EventPattern, Payload, Transport } from '@nestjs/microservices';
import { connect } from 'amqplib';
import { InjectTransactionalRepository, Transactions } from 'nest-execution/typeorm';
import { tap } from 'rxjs';
import { closeAfterTest } from '../support/app.js';
import { until } from '../support/timing.js';
import { Note, notesDatabase } from './cases.js';
import { clientOf, microservice } from './rpc.support.js';

const { RABBITMQ_URL } = process.env;

@Injectable()
class AckInterceptor {
  intercept(context, next) {
    const rmq = context.switchToRpc().getContext();
    const [channel, message] = [rmq.getChannelRef(), rmq.getMessage()];
    return next.handle().pipe(
      tap({
        complete: () => channel.ack(message),
        error: () => channel.nack(message, false, !message.fields.redelivered),
      }),
    );
  }
}

/** `store` is the handler's work. */
const controllers = {
  'an interceptor'(store) {
    @Controller()
    @UseInterceptors(AckInterceptor)
    class NotesController {
      constructor(@InjectTransactionalRepository(Note) private readonly notes) {}

      @EventPattern('note')
      async handle(@Payload() text, @Ctx() rmq) {
        await store(this.notes, text, rmq);
      }
    }
    return NotesController;
  },

  'transaction hooks'(store) {
    @Controller()
    class NotesController {
      constructor(
        @InjectTransactionalRepository(Note) private readonly notes,
        @Inject(Transactions) private readonly transactions,
      ) {}

      @EventPattern('note')
      async handle(@Payload() text, @Ctx() rmq) {
        const [channel, message] = [rmq.getChannelRef(), rmq.getMessage()];
        this.transactions.onCommit(() => channel.ack(message));
        this.transactions.onRollback(() => channel.nack(message, false, !message.fields.redelivered));
        await store(this.notes, text, rmq);
      }
    }
    return NotesController;
  },
};

(RABBITMQ_URL ? describe : describe.skip)('acknowledging a RabbitMQ message (needs RABBITMQ_URL)', () => {
  const database = notesDatabase();

  describe.each(Object.keys(controllers))('through %s', (way) => {
    it.each([
      ['a failed COMMIT', (notes, text) => notes.insert({ text })],
      ['an error in the handler', () => Promise.reject(new Error('not yet'))],
    ])('follows the commit, and brings the message back after %s', async (_failure, fail) => {
      const seen = [];
      const store = async (notes, text, rmq) => {
        const { redelivered } = rmq.getMessage().fields;
        seen.push({ text, redelivered, stored: await database.stored() });
        await notes.insert({ text });
        if (text === 'slow' && !redelivered) await fail(notes, text);
      };
      const queue = `spec.${randomUUID()}`;
      // With one message at a time, the broker delivers the next only when the last has been settled.
      const options = { urls: [RABBITMQ_URL], queue, prefetchCount: 1, queueOptions: { expires: 30_000 } };
      const { app } = await microservice(
        { imports: database.imports(), controllers: [controllers[way](store)] },
        { transport: Transport.RMQ, options: { ...options, noAck: false } },
      );
      const client = await clientOf({ transport: Transport.RMQ, options });
      for (const text of ['slow', 'next', 'last']) client.emit('note', text);
      await until(async () => (await database.stored()).length === 3);

      expect(seen).toEqual([
        { text: 'slow', redelivered: false, stored: [] },
        { text: 'slow', redelivered: true, stored: [] },
        { text: 'next', redelivered: false, stored: ['slow'] },
        { text: 'last', redelivered: false, stored: ['next', 'slow'] },
      ]);
      await app.close();
      const channel = await closeAfterTest(await connect(RABBITMQ_URL)).createChannel();
      expect(await channel.deleteQueue(queue)).toEqual({ messageCount: 0 });
    });
  });
});
