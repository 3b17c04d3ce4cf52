import { describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { CqrsModule } from '@nestjs/cqrs';
import { EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { RunInExecution, UseExecution } from 'nest-execution';
import { Transactional } from 'nest-execution/typeorm';
import { standalone } from '../support/app.js';
import { traced } from '../support/providers.js';
import { notesDatabase } from './cases.js';
import { serveSockets } from './ws.support.js';

const warningOf = (name) => expect.stringMatching(`@UseExecution on ${name} opens nothing[^]*@RunInExecution`);
const packages = () => [ScheduleModule.forRoot(), EventEmitterModule.forRoot(), CqrsModule.forRoot()];

describe('@UseExecution where no entry point would honour it', () => {
  const database = notesDatabase();

  it('gets a warning on a method or a class of a plain service', async () => {
    @Injectable()
    class Reports {
      @UseExecution('A')
      send() {}
    }
    @Injectable()
    @UseExecution('A')
    class Mail {}
    const { logs } = await standalone({ providers: [Reports, Mail, traced([], 'A')] });
    expect(logs.warnings).toEqual([warningOf('Reports.send'), warningOf('Mail')]);
  });

  it("gets a warning on a singleton gateway's connection hook", async () => {
    @WebSocketGateway()
    class Gateway {
      @UseExecution('A')
      handleConnection() {}

      @SubscribeMessage('ask')
      @UseExecution('A')
      ask() {}
    }
    const { logs } = await serveSockets('socket.io', { providers: [Gateway, traced([], 'A')] });
    expect(logs.warnings).toEqual([warningOf('Gateway.handleConnection')]);
  });

  it('is not suspected of handlers, @RunInExecution() or @Transactional()', async () => {
    @Injectable()
    @UseExecution('A')
    class Busy {
      @Interval(60_000)
      @UseExecution('A')
      tick() {}

      @OnEvent('added')
      @UseExecution('A')
      listen() {}

      @RunInExecution()
      @UseExecution('A')
      run() {}

      @Transactional()
      async store() {}
    }
    const imports = [...database.imports(), ...packages()];
    const { logs } = await standalone({ imports, providers: [Busy, traced([], 'A')] });
    expect(logs).toEqual({ warnings: [], errors: [] });
  });
});

it.each([['text'], [42], [true], [Symbol('value')]])(
  'lets the packages scan a provider whose value is %p',
  async (useValue) => {
    const { app, logs } = await standalone({ imports: packages(), providers: [{ provide: 'VALUE', useValue }] });
    expect([app.get('VALUE'), logs]).toEqual([useValue, { warnings: [], errors: [] }]);
  },
);
