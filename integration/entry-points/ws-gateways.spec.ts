import { once } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { Catch, Inject, Injectable, Scope, UseFilters, UseGuards, UseInterceptors } from '@nestjs/common';
import { APP_GUARD, REQUEST } from '@nestjs/core';
import * as websockets from '@nestjs/websockets';
import {
  EXECUTION_CONTEXT,
  EXECUTION_SIGNAL,
  ExecutionModule,
  InjectLive,
  InvalidUsageError,
  RunInExecution,
} from 'nest-execution';
import { RequestContextModule } from 'nest-execution/context';
import { concat, interval, map, of, tap } from 'rxjs';
import { nestMajor } from '../support/project.js';
import { traced } from '../support/providers.js';
import { deferred, sleep, until } from '../support/timing.js';
import { ErrorRelay, libraries, serveSockets, tell } from './ws.support.js';

const { Ack, MessageBody, SubscribeMessage, WebSocketGateway, WebSocketServer, WsException } = websockets;
const isNest12 = nestMajor === 12;

const answer = (data) => ({ event: 'answer', data });
const scoped = { provide: 'SCOPED', scope: Scope.REQUEST, useFactory: () => ({ count: 0 }) };
const slow = { provide: 'SLOW', useExecution: (next) => sleep(30).then(() => next({}).finally(() => sleep(30))) };

/** A gateway whose handler of 'ask' calls `handle` with what `tokens` inject. `hooks` become its methods. */
function gateway(tokens, handle, { decorators = [], ...hooks } = {}) {
  class AskGateway {
    constructor(...dependencies) {
      this.dependencies = dependencies;
    }

    @SubscribeMessage('ask')
    ask() {
      return handle(...this.dependencies);
    }
  }
  Object.assign(AskGateway.prototype, hooks);
  tokens.forEach((token, index) => Inject(token)(AskGateway, undefined, index));
  for (const decorate of [WebSocketGateway(), ...decorators]) decorate(AskGateway);
  return AskGateway;
}

/** Sends 'ask', and gives the data of the next event from the server. */
async function ask(client, payload?) {
  const before = client.received.length;
  client.send('ask', payload);
  await until(() => client.received.length > before);
  return client.received[before][1];
}

describe.each(libraries)('a %s gateway', (library) => {
  const start = (providers, imports = []) => serveSockets(library, { imports, providers: [...providers, ErrorRelay] });

  async function connectTo(providers, imports?) {
    const server = await start(providers, imports);
    return { ...server, client: await server.connect() };
  }

  it('runs per-execution guards, pipes and interceptors inside the providers that they inject', async () => {
    const log = [];

    @Injectable()
    class Enhancer {
      constructor(@Inject('A') private readonly a) {}

      canActivate = (context) => log.push(`guard ${this.a.name}`) && context.switchToWs().getData() > 0;
      intercept = (_context, next) => next.handle().pipe(tap(() => log.push(`interceptor ${this.a.name}`)));
      transform = (value) => log.push(`pipe ${this.a.name}`) && value * 2;
    }

    @WebSocketGateway()
    @UseGuards(Enhancer)
    @UseInterceptors(Enhancer)
    class DoubleGateway {
      constructor(@Inject('B') readonly b) {}

      @SubscribeMessage('ask')
      double(@MessageBody(undefined, Enhancer) n) {
        return answer(n);
      }
    }
    const { client } = await connectTo([DoubleGateway, traced(log, 'A'), traced(log, 'B')]);
    expect(await ask(client, 2)).toBe(4);
    expect(log.splice(0)).toEqual(['open A', 'guard A', 'pipe A', 'open B', 'close B', 'interceptor A', 'close A']);
    expect(await ask(client, -1)).toMatchObject({ message: 'Forbidden resource' });
    expect(log).toEqual(['open A', 'guard A', 'fail A']);
  });

  it('injects the client as REQUEST, and the message as the context', async () => {
    const handle = (request, context) => {
      const ws = context.switchToWs();
      return answer([request === ws.getClient(), context.getType(), ws.getPattern(), ws.getData()]);
    };
    const { client } = await connectTo([gateway([REQUEST, EXECUTION_CONTEXT], handle)]);
    expect(await ask(client, 7)).toEqual([true, 'ws', 'ask', 7]);
  });

  it('finds its @WebSocketServer() on each instance', async () => {
    const servers = [];

    @WebSocketGateway()
    class ServerGateway {
      @WebSocketServer() server;

      constructor(@Inject('A') readonly a) {}

      @SubscribeMessage('ask')
      ask() {
        return answer(this.server === servers[0]);
      }
    }

    @WebSocketGateway()
    class SingletonGateway {
      afterInit = (server) => servers.push(server);
    }
    const { client } = await connectTo([ServerGateway, SingletonGateway, traced([], 'A')]);
    expect(await ask(client)).toBe(true);
    expect(servers).toHaveLength(1);
  });

  it("stays on Nest's own path if it reaches no provider, unless `always` names one", async () => {
    const providers = () => [gateway([], () => answer(new Error().stack)), traced([], 'A')];
    const always = [ExecutionModule.forRoot({ always: ['A'] })];
    expect(await ask((await connectTo(providers())).client)).not.toContain('packages/core');
    expect(await ask((await connectTo(providers(), always)).client)).toContain('packages/core');
  });

  it("keeps Nest 12's scope of one connection if it is merely request-scoped", async () => {
    const counting = (tokens) => gateway(tokens, (own) => answer(++own.count));
    const twice = async (tokens) => {
      const { client } = await connectTo([counting(tokens), scoped, traced([], 'A')], [RequestContextModule.forRoot()]);
      return [await ask(client), await ask(client)];
    };
    expect(await twice(['SCOPED'])).toEqual(isNest12 ? [1, 2] : [1, 1]);
    expect(await twice(['SCOPED', 'A'])).toEqual([1, 1]);
  });

  (isNest12 ? it : it.skip).each([Scope.DEFAULT, Scope.REQUEST])(
    'runs a global guard of scope %d inside its providers (needs Nest 12)',
    async (scope) => {
      const log = [];

      @Injectable()
      class Guard {
        constructor(@Inject('A') private readonly a) {}

        canActivate() {
          return log.push(`guard with ${this.a.name}`) > 0;
        }
      }
      const guard = { provide: APP_GUARD, useClass: Guard, scope };
      const { client } = await connectTo([gateway([], () => answer(log.push('handler'))), guard, traced(log, 'A')]);
      await ask(client);
      expect(log).toEqual(['open A', 'guard with A', 'handler', 'close A']);
    },
  );

  describe('with an exception filter', () => {
    async function failWith(filter) {
      const log = [];

      @Catch()
      class Filter {
        constructor(
          @Inject('A') readonly a,
          @Inject('SCOPED') private readonly own,
        ) {}

        catch(error, host) {
          return filter(error, host.switchToWs().getClient(), this.own);
        }
      }
      const fail = (_a, own) => {
        own.count++;
        throw new Error('secret');
      };
      const failing = gateway(['A', 'SCOPED'], fail, { decorators: [UseFilters(Filter)] });
      return { log, ...(await connectTo([failing, scoped, traced(log, 'A')])) };
    }

    it("gives it an execution in the failed message's request scope", async () => {
      const { client, log } = await failWith((_error, socket, own) => tell(socket, 'failed', own.count));
      expect([await ask(client), await ask(client)]).toEqual([1, 1]);
      expect(log.slice(0, 4)).toEqual(['open A', 'fail A', 'open A', 'close A']);
    });

    it('masks and logs its failure', async () => {
      const { client, logs } = await failWith((error) => Promise.reject(error));
      expect(await ask(client)).toMatchObject({ status: 'error', message: 'Internal server error' });
      expect(logs.errors).toEqual([expect.stringContaining('secret')]);
    });
  });

  it('holds its providers for a streamed reply, whose last value follows their closing', async () => {
    const log = [];
    const rest = deferred();
    const streaming = gateway(['A', 'SLOW'], () => concat(of(1), rest.promise).pipe(map(answer)));
    const { connect } = await start([streaming, slow, traced(log, 'A')]);
    const client = await connect((_event, value) => log.push(value) && rest.resolve(2));
    client.send('ask');
    await until(() => log.length === 4);
    expect(log).toEqual(['open A', 1, 'close A', 2]);
  });

  it('fails the providers of a stream whose client leaves', async () => {
    const log = [];
    const { client } = await connectTo([gateway(['A'], () => interval(5).pipe(map(answer))), traced(log, 'A')]);
    await ask(client);
    client.close();
    await until(() => log.length === 2);
    expect(log).toEqual(['open A', 'fail A']);
  });

  it('fires the signal when the client leaves, and not for a message called "close"', async () => {
    const log = [];
    const waiting = gateway(['A', EXECUTION_SIGNAL], (_a, signal) => once(signal, 'abort').then(() => undefined));
    const { client } = await connectTo([waiting, traced(log, 'A')]);
    for (const event of ['ask', 'close', 'ask']) client.send(event);
    await until(() => log.length >= 2);
    expect(log).toEqual(['open A', 'open A']);
    client.close();
    await until(() => log.length === 4);
    expect(log.slice(2)).toEqual(['close A', 'close A']);
  });

  describe('that is built per execution', () => {
    it('runs each connection hook in an execution, the first ahead of any message', async () => {
      const log = [];
      const note = (hook) =>
        function () {
          log.push(`${hook} with ${this.dependencies[1].name}`);
        };
      let opened = 0;
      const slowAtFirst = { provide: 'SLOW', useExecution: (next) => sleep(opened++ ? 0 : 50).then(() => next({})) };
      const hooks = { handleConnection: note('connection'), handleDisconnect: note('disconnect') };
      const asked = gateway(['SLOW', 'A'], () => answer(log.push('message')), hooks);
      const { client } = await connectTo([asked, slowAtFirst, traced(log, 'A')]);
      await ask(client);
      client.close();
      await until(() => log.length === 9);
      expect(log).toEqual(
        ['connection with A', 'message', 'disconnect with A'].flatMap((it) => ['open A', it, 'close A']),
      );
    });

    it('starts handleDisconnect only after the execution of handleConnection', async () => {
      const log = [];
      const hooks = { handleConnection: () => sleep(50), handleDisconnect() {} };
      const { client } = await connectTo([gateway(['A'], () => {}, hooks), traced(log, 'A')]);
      client.close();
      await until(() => log.length === 4);
      expect(log).toEqual(['open A', 'close A', 'open A', 'close A']);
    });

    it.each([
      ['turns it away', (socket) => (socket.disconnect ?? socket.close).call(socket), []],
      [
        'throws',
        () => {
          throw new WsException('No token');
        },
        [['exception', expect.objectContaining({ message: 'No token' })]],
      ],
    ])('runs no waiting message of a client whose handleConnection %s', async (_what, handleConnection, received) => {
      const log = [];
      const hooks = { handleConnection, handleDisconnect: () => void log.push('disconnect') };
      const { client } = await connectTo([gateway(['SLOW'], () => void log.push('message'), hooks), slow]);
      client.send('ask');
      await until(() => client.closed && log.includes('disconnect'));
      expect(log).toEqual(['disconnect']);
      expect(client.received).toEqual(received);
    });

    it('disconnects a client if a provider of handleConnection fails', async () => {
      const failing = { provide: 'A', useExecution: () => sleep(20).then(() => Promise.reject(new Error('secret'))) };
      const { client, logs } = await connectTo([gateway(['A'], () => {}, { handleConnection() {} }), failing]);
      await until(() => client.closed);
      expect(client.received).toEqual([['exception', expect.objectContaining({ message: 'Internal server error' })]]);
      expect(logs.errors).toEqual([expect.stringContaining('secret')]);
    });

    it('stops start-up if it has afterInit', async () => {
      const starting = start([gateway(['A'], () => {}, { afterInit() {} }), traced([], 'A')]);
      await expect(starting).rejects.toThrow(InvalidUsageError);
      await expect(starting).rejects.toThrow(/AskGateway .* afterInit.*\n.*-> A \(useExecution.*\n.*@InjectLive/);
    });

    it('stops start-up if a hook is a field', async () => {
      @WebSocketGateway()
      class FieldGateway {
        constructor(@Inject('A') readonly a) {}

        handleConnection = (socket) => socket.close();
      }
      await expect(start([FieldGateway, traced([], 'A')])).rejects.toThrow('make handleConnection a method');
    });
  });

  it('keeps its state and hooks as a singleton with live handles', async () => {
    const log = [];

    @WebSocketGateway()
    class LiveGateway {
      hooks = [];

      constructor(@InjectLive('A') private readonly a) {}

      afterInit() {
        this.hooks.push('init');
      }

      handleConnection() {
        this.hooks.push('connection');
      }

      @SubscribeMessage('ask')
      ask() {
        return answer([...this.hooks, this.a.name]);
      }
    }
    const { client } = await connectTo([LiveGateway, traced(log, 'A')]);
    expect(await ask(client)).toEqual(['init', 'connection', 'A']);
    expect(log).toEqual(['open A', 'close A']);
  });
});

it("opens providers for a singleton's connection hook that has @RunInExecution()", async () => {
  const log = [];

  @WebSocketGateway()
  class LiveGateway {
    constructor(@InjectLive('A') private readonly a) {}

    @RunInExecution()
    async handleConnection() {
      log.push(this.a.name);
    }
  }
  await (await serveSockets('socket.io', { providers: [LiveGateway, traced(log, 'A')] })).connect();
  await until(() => log.length === 3);
  expect(log).toEqual(['open A', 'A', 'close A']);
});

describe('a socket.io acknowledgement', () => {
  it('follows the closing of the providers', async () => {
    const log = [];
    const providers = [gateway(['A', 'SLOW'], () => 'done'), slow, traced(log, 'A')];
    const { socket } = await (await serveSockets('socket.io', { providers })).connect();
    log.push(await socket.emitWithAck('ask'));
    expect(log).toEqual(['open A', 'close A', 'done']);
  });

  (Ack ? it : it.skip)('through @Ack() cannot wait, which start-up warns of (needs @Ack)', async () => {
    @WebSocketGateway()
    class ManualGateway {
      constructor(@Inject('A') readonly a) {}

      @SubscribeMessage('ask')
      ask(@Ack() ack) {
        ack('early');
      }
    }
    const { connect, logs } = await serveSockets('socket.io', { providers: [ManualGateway, traced([], 'A')] });
    expect(await (await connect()).socket.emitWithAck('ask', {})).toBe('early');
    expect(logs.warnings).toEqual([expect.stringContaining('ManualGateway.ask answers through @Ack()')]);
  });
});
