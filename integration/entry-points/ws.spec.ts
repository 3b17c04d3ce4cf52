import { expect } from '@jest/globals';
import { Inject } from '@nestjs/common';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { describeEntryPoint, WORK } from './cases.js';
import { ErrorRelay, libraries, serveSockets } from './ws.support.js';

for (const library of libraries) {
  describeEntryPoint({
    name: `a ${library} message`,
    contextType: 'ws',
    async start(metadata) {
      @WebSocketGateway()
      class NotesGateway {
        constructor(@Inject(WORK) private readonly work) {}

        @SubscribeMessage('work')
        async handle(_client, payload) {
          return { event: 'done', data: await this.work.handle(payload) };
        }
      }
      const providers = [...metadata.providers, NotesGateway, ErrorRelay];
      const { connect } = await serveSockets(library, { ...metadata, providers });
      // Neither an event nor an exception says which message it answers, so any waiting call takes it.
      const waiting = [];
      const { send } = await connect((event, data) => waiting.shift()[event === 'done' ? 'resolve' : 'reject'](data));
      return (payload) =>
        new Promise((resolve, reject) => {
          waiting.push({ resolve, reject });
          send('work', payload);
        });
    },
    expectFailure(error, cause) {
      expect(error).toMatchObject({ status: 'error', message: 'Internal server error' });
      expect(JSON.stringify(error)).not.toMatch(cause);
    },
  });
}
