import { Controller, Get, Inject, Injectable, Scope } from '@nestjs/common';
import { Processor, WorkerHost } from '@nestjs/bullmq';
import { ExternalContextCreator } from '@nestjs/core';
import { CommandBus, CommandHandler, CqrsModule, EventBus, EventsHandler } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Query, ResolveField, Resolver } from '@nestjs/graphql';
import { MessagePattern } from '@nestjs/microservices';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { lastValueFrom } from 'rxjs';
import { serve, standalone } from '../support/app.js';
import { serveGraphql } from './graphql-servers.js';
import { startWorker } from './jobs.support.js';
import { overTcp } from './rpc.support.js';
import { serveSockets } from './ws.support.js';

class Message {}

/** A class called `Host` whose method `key` calls the `WORK` function. */
function hostClass(key, classDecorator, methodDecorator?, Base = Object) {
  class Host extends Base {
    @Inject('WORK') work;
  }
  function method() {
    return this.work();
  }
  const descriptor = { value: Object.defineProperty(method, 'name', { value: key }), writable: true };
  Object.defineProperty(Host.prototype, key, descriptor);
  methodDecorator?.(Host.prototype, key, descriptor);
  classDecorator(Host);
  return Host;
}

const typeDefs = 'type Query { work: String, item: Item } type Item { work: String }';

@Resolver()
class Items {
  @Query('item')
  item() {
    return {};
  }
}

/**
 * One handler on each entry point, as `[title, kind, key, start]`. `start(providers)` gives the application and a way
 * to call the handler. Among the providers is `WORK`, whose scope the handler's class takes on.
 */
export const handlerHosts = [
  [
    'a route',
    'http',
    'handle',
    async (providers) => {
      const { app, call } = await serve({ controllers: [hostClass('handle', Controller(), Get())], providers });
      return { app, call: () => call('/') };
    },
  ],
  [
    'a message pattern',
    'rpc',
    'handle',
    async (providers) => {
      const controllers = [hostClass('handle', Controller(), MessagePattern('work'))];
      const { app, client } = await overTcp({ controllers, providers });
      return { app, call: () => lastValueFrom(client.send('work', {})) };
    },
  ],
  [
    'a socket message',
    'ws',
    'handle',
    async (providers) => {
      const Host = hostClass('handle', WebSocketGateway(), SubscribeMessage('work'));
      const { app, connect } = await serveSockets('socket.io', { providers: [...providers, Host] });
      const client = await connect();
      return { app, call: () => client.send('work') };
    },
  ],
  [
    'a query',
    'graphql',
    'handle',
    async (providers) => {
      const Host = hostClass('handle', Resolver(), Query('work'));
      const { app, ask } = await serveGraphql('Apollo', { typeDefs }, { providers: [...providers, Host] });
      return { app, call: () => ask('{ work }') };
    },
  ],
  [
    'a field resolver',
    'field',
    'handle',
    async (providers, imports?) => {
      const Host = hostClass('handle', Resolver('Item'), ResolveField('work'));
      const { app, ask } = await serveGraphql(
        'Apollo',
        { typeDefs },
        { imports, providers: [...providers, Host, Items] },
      );
      return { app, call: () => ask('{ item { work } }') };
    },
  ],
  [
    'a wrapped method',
    'external',
    'handle',
    async (providers) => {
      const Host = hostClass('handle', Injectable());
      const consumer = {
        provide: 'CONSUMER',
        inject: [ExternalContextCreator, Host],
        useFactory: (creator, host) => ({
          onModuleInit() {
            this.call = creator.create(host, host.handle, 'handle');
          },
        }),
      };
      const { app } = await standalone({ providers: [...providers, Host, consumer] });
      return { app, call: () => app.get('CONSUMER').call() };
    },
  ],
  [
    'a cron tick',
    'job',
    'handle',
    async (providers) => {
      const Host = hostClass('handle', Injectable(), Cron('0 0 1 1 *', { name: 'yearly' }));
      const { app } = await standalone({ imports: [ScheduleModule.forRoot()], providers: [...providers, Host] });
      return { app, call: () => app.get(SchedulerRegistry).getCronJob('yearly').fireOnTick() };
    },
  ],
  [
    'a job',
    'job',
    'process',
    async (providers) => {
      const Host = hostClass('process', Processor('work'), undefined, WorkerHost);
      const { app, run } = await startWorker({ providers: [...providers, Host] });
      return { app, call: run };
    },
  ],
  [
    'a listener',
    'standalone',
    'handle',
    async (providers) => {
      const Host = hostClass('handle', Injectable(), OnEvent('work'));
      const { app } = await standalone({ imports: [EventEmitterModule.forRoot()], providers: [...providers, Host] });
      return { app, call: () => app.get(EventEmitter2).emitAsync('work', {}) };
    },
  ],
  [
    'a command handler',
    'standalone',
    'execute',
    async (providers) => {
      const Host = hostClass('execute', CommandHandler(Message));
      const { app } = await standalone({ imports: [CqrsModule.forRoot()], providers: [...providers, Host] });
      return { app, call: () => app.get(CommandBus).execute(new Message()) };
    },
  ],
  [
    'an event handler',
    'standalone',
    'handle',
    async (providers) => {
      const Host = hostClass('handle', EventsHandler(Message));
      const { app } = await standalone({ imports: [CqrsModule.forRoot()], providers: [...providers, Host] });
      return { app, call: () => app.get(EventBus).publish(new Message()) };
    },
  ],
];

/** The scopes in which stock Nest can build that handler's class on every supported release. */
export function scopesOf(title) {
  const onlySingleton = ['a socket message', 'a wrapped method', 'a cron tick'].includes(title);
  return [['singleton', Scope.DEFAULT], ...(onlySingleton ? [] : [['request-scoped', Scope.REQUEST]])];
}
