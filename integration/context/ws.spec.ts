import { describe, expect, it } from '@jest/globals';
import { Inject, UseFilters, UseGuards } from '@nestjs/common';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Ctx, RequestContext } from 'nest-execution/context';
import { interval, map, take } from 'rxjs';
import { libraries, serveSockets, tell } from '../entry-points/ws.support.js';
import { traced } from '../support/providers.js';
import { sleep, until } from '../support/timing.js';
import { context, contextModule, insideContext, look } from './support.js';

const signIn = {
  canActivate(host) {
    const { user } = host.switchToWs().getData();
    if (user) RequestContext.set('user', user);
    return true;
  },
};
const filter = { catch: (error, host) => tell(host.switchToWs().getClient(), 'failed', [error.message, look()]) };
const answer = (data) => ({ event: 'answer', data });

describe.each(libraries.flatMap((library) => ['singleton', 'per-execution'].map((host) => [library, host])))(
  'the context of a %s message to a %s gateway',
  (library, host) => {
    async function start(options?) {
      @WebSocketGateway()
      @UseGuards(signIn)
      @UseFilters(filter)
      class LookGateway {
        @SubscribeMessage('look')
        async look(@MessageBody() body, @Ctx('user') user) {
          await sleep(5);
          return answer({ sent: body.user, parameter: user, seen: look() });
        }

        @SubscribeMessage('stream')
        stream() {
          return interval(1).pipe(take(3), map(look), map(answer));
        }

        @SubscribeMessage('fail')
        fail() {
          throw new Error(RequestContext.id);
        }
      }
      if (host === 'per-execution') Inject('A')(LookGateway.prototype, 'a');

      const { module, hooks } = contextModule(options);
      const metadata = { imports: [module], providers: [LookGateway, traced([], 'A')] };
      const client = await (await insideContext(() => serveSockets(library, metadata))).connect();
      async function ask(event, bodies, replies = bodies.length) {
        for (const body of bodies) client.send(event, body);
        await until(() => client.received.length === replies);
        return client.received.splice(0).map(([, data]) => data);
      }
      return { ask, hooks };
    }

    it('is its own from guard to handler, and leaves nothing to the next on the connection', async () => {
      const { ask, hooks } = await start();
      const users = Array.from({ length: 20 }, (_, index) => ({ user: `user ${index}` }));
      const replies = [...(await ask('look', users)), ...(await ask('look', [{ 'x-user-id': 'forged' }]))];
      for (const { sent, parameter, seen } of replies) {
        expect([parameter, seen]).toEqual([sent, context('ws', seen.id, { user: sent })]);
      }
      const ids = replies.map(({ seen }) => seen.id).sort();
      expect(new Set(ids).size).toBe(21);
      expect([hooks.setup.sort(), hooks.teardown.sort()]).toEqual([ids, ids]);
    });

    it('lasts through a streamed reply', async () => {
      const { ask, hooks } = await start();
      expect(await ask('stream', [{ user: 'u' }], 3)).toEqual(
        Array(3).fill(context('ws', hooks.setup[0], { user: 'u' })),
      );
    });

    it('reaches the filter', async () => {
      const [[id, seen]] = await (await start()).ask('fail', [{ user: 'u' }]);
      expect(seen).toEqual(context('ws', id, { user: 'u' }));
    });

    it("gives setup's error to the filter, and skips the handler", async () => {
      const { ask } = await start({ setup: () => Promise.reject(new Error('refused')) });
      expect(await ask('look', [{ user: 'u' }])).toEqual([['refused', { id: expect.any(String), type: 'ws' }]]);
    });
  },
);
