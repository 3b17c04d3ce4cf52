import { Controller } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientTCP, EventPattern, MessagePattern, Payload, RpcException, Transport } from '@nestjs/microservices';
import { lastValueFrom, throwError } from 'rxjs';
import { compile, createOn } from './http.js';

const host = '127.0.0.1';
const tcp = () => ({ transport: Transport.TCP, options: { host, port: '0' } });

async function createMicroservice(module, options, { testing }) {
  if (!testing) return NestFactory.createMicroservice(module, { ...options, ...tcp() });
  return (await compile(module, options)).createNestMicroservice({ ...options, ...tcp() });
}

async function listen(app, isHybrid, connected, { apart }) {
  if (!isHybrid) return app.listen().then(() => app);
  const microservice = app.connectMicroservice(tcp(), { inheritAppConfig: !apart });
  connected(microservice);
  await app.startAllMicroservices();
  await app.init();
  return microservice;
}

export const rpc = ({ isEvent = false, isHybrid = false }) => ({
  onClass: (options) => Controller(options),
  onSibling: [MessagePattern('sibling')],
  onMethod: () => [(isEvent ? EventPattern : MessagePattern)('handle')],
  parameter: (pipes) => Payload('call', ...pipes),
  metadata: (Host) => ({ controllers: [Host] }),
  exception: (message) => new RpcException(message),
  answer: (_, text) => throwError(() => text),
  create: isHybrid ? createOn('express') : createMicroservice,
  async start(app, { world, defer, connected }) {
    const { port } = (await listen(app, isHybrid, connected, world.scenario)).unwrap().address();
    const client = new ClientTCP({ host, port });
    defer(() => client.close());
    await client.connect();
    client.unwrap().setNoDelay(true);
    // The server itself refuses an unknown pattern, behind all that it has read or written before.
    const flush = () => lastValueFrom(client.send('unknown', {})).catch(() => {});

    return async (call) => {
      const received = [];
      client[isEvent ? 'emit' : 'send']('handle', { call }).subscribe({
        next: (value) => received.push({ value }),
        error: (error) => received.push({ error }),
        complete: () => received.push('end'),
      });
      await flush();
      await world.clock.idle();
      await flush();
      return [...received];
    };
  },
});
