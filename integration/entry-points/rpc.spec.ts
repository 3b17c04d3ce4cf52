import { randomUUID } from 'node:crypto';
import { status } from '@grpc/grpc-js';
import { expect } from '@jest/globals';
import { Controller, Inject } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventPattern, GrpcMethod, MessagePattern, Transport } from '@nestjs/microservices';
import { lastValueFrom } from 'rxjs';
import { adapterFor, closeAfterTest, moduleOf } from '../support/app.js';
import { describeEntryPoint, WORK } from './cases.js';
import { clientOf, grpc, grpcClientOf, INTERNAL_ERROR, microservice, tcp } from './rpc.support.js';

const { REDIS_URL, NATS_URL, RABBITMQ_URL } = process.env;

function redis() {
  const { hostname, port, username, password } = new URL(REDIS_URL);
  return { transport: Transport.REDIS, options: { host: hostname, port: Number(port || 6379), username, password } };
}

const nats = () => ({ transport: Transport.NATS, options: { servers: [NATS_URL] } });

const rabbitmq = () => ({
  transport: Transport.RMQ,
  options: { urls: [RABBITMQ_URL], queue: `spec.${randomUUID()}`, queueOptions: { autoDelete: true } },
});

async function hybrid({ logger, ...metadata }, transport) {
  const options = { logger, abortOnError: false };
  const app = closeAfterTest(await NestFactory.create(moduleOf(metadata), adapterFor('express'), options));
  app.connectMicroservice(transport);
  await app.init();
  await app.startAllMicroservices();
}

function describeTransport(name, transportOf, { missing, startApp = microservice, events = true } = {}) {
  const start = (Pattern, method) => async (metadata) => {
    const pattern = `spec.${randomUUID()}`;

    @Controller()
    class NotesController {
      constructor(@Inject(WORK) private readonly work) {}

      @Pattern(pattern)
      handle(payload) {
        return this.work.handle(payload);
      }
    }
    const transport = await transportOf();
    await startApp({ ...metadata, controllers: [NotesController] }, transport);
    const client = await clientOf(transport);
    return (payload) => lastValueFrom(client[method](pattern, payload), { defaultValue: undefined });
  };

  const common = { missing, contextType: 'rpc' };
  const expectFailure = (error) => expect(error).toEqual(INTERNAL_ERROR);
  describeEntryPoint({
    ...common,
    name: `a message over ${name}`,
    start: start(MessagePattern, 'send'),
    expectFailure,
  });
  if (!events) return;
  const event = { name: `an event over ${name}`, outcome: 'nothing', payloads: [{ id: 1 }] };
  describeEntryPoint({ ...common, ...event, start: start(EventPattern, 'emit') });
}

describeTransport('TCP', tcp);
describeTransport('TCP, in a hybrid application', tcp, { startApp: hybrid, events: false });
describeTransport('Redis', redis, { missing: REDIS_URL ? undefined : 'REDIS_URL' });
describeTransport('NATS', nats, { missing: NATS_URL ? undefined : 'NATS_URL' });
describeTransport('RabbitMQ', rabbitmq, { missing: RABBITMQ_URL ? undefined : 'RABBITMQ_URL' });

describeEntryPoint({
  name: 'a unary gRPC call',
  contextType: 'rpc',
  payloads: ['text'],
  async start(metadata) {
    @Controller()
    class NotesController {
      constructor(@Inject(WORK) private readonly work) {}

      @GrpcMethod('Notes', 'Unary')
      async unary({ text }) {
        return { text: await this.work.handle(text) };
      }
    }
    const transport = await grpc();
    await microservice({ ...metadata, controllers: [NotesController] }, transport);
    return grpcClientOf(transport).unary;
  },
  expectFailure(error) {
    expect(error.details).toBe(INTERNAL_ERROR.message);
    expect([status.UNKNOWN, status.INTERNAL]).toContain(error.code);
  },
});
