import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { credentials, loadPackageDefinition, Metadata } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { describe, expect, it } from '@jest/globals';
import { headers as natsHeaders } from '@nats-io/transport-node';
import { Catch, Controller, UseFilters } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ClientProxyFactory,
  GrpcMethod,
  KafkaContext,
  MessagePattern,
  MqttContext,
  NatsRecordBuilder,
  RmqRecordBuilder,
  Server,
  Transport,
} from '@nestjs/microservices';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import { firstValueFrom, isObservable, throwError } from 'rxjs';
import { closeAfterTest, moduleOf } from '../support/app.js';
import { sleep } from '../support/timing.js';

const { NATS_URL, RABBITMQ_URL } = process.env;
const LOOK = `look.${randomUUID()}`;
const FAIL = `fail.${randomUUID()}`;
const UUID = expect.stringMatching(/^[0-9a-f-]{36}$/);

@Catch()
class IdFilter {
  catch(error) {
    return throwError(() => ({ id: RequestContext.id, message: error.message }));
  }
}

@Controller()
@UseFilters(IdFilter)
class IdsController {
  @MessagePattern(LOOK)
  async look() {
    await sleep(1);
    const { id, type, parent } = RequestContext;
    const seen = { id, type, parent: parent?.id, user: RequestContext.get('user') };
    RequestContext.set('user', 'left behind');
    return seen;
  }

  @GrpcMethod('Ids', 'Look')
  lookByGrpc() {
    return this.look();
  }

  @MessagePattern(FAIL)
  fail() {
    throw new Error(RequestContext.id);
  }
}

/** Listens from inside a context, which no message may inherit. */
function start(transport, options = {}) {
  const imports = [RequestContextModule.forRoot({ headers: { 'x-user-id': 'user' }, ...options })];
  return RequestContext.run(async () => {
    RequestContext.set('user', 'start-up');
    const module = moduleOf({ imports, controllers: [IdsController] });
    const app = await NestFactory.createMicroservice(module, { ...transport, logger: false, abortOnError: false });
    await closeAfterTest(app).listen();
  });
}

async function connect(transport, options?) {
  await start(transport, options);
  const client = closeAfterTest(ClientProxyFactory.create(transport));
  return (pattern, data = {}) => firstValueFrom(client.send(pattern, data));
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

const tcp = async () => ({ transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } });
const sent = { 'X-Request-Id': 'sent', 'x-user-id': 'u1' };
const received = { id: 'sent', type: 'rpc', user: 'u1' };
const fresh = { id: UUID, type: 'rpc' };

describe('the context of an RPC message', () => {
  it('is new for each message on a connection, and ignores the payload', async () => {
    const send = await connect(await tcp());
    const [first, second] = [await send(LOOK), await send(LOOK, { headers: sent, metadata: sent })];
    expect([first, second]).toEqual([fresh, fresh]);
    expect(first.id).not.toBe(second.id);
  });

  it("reaches the filter, also for setup's error", async () => {
    const { id, message } = await (await connect(await tcp()))(FAIL).catch((error) => error);
    expect([id, message]).toEqual([UUID, id]);

    const send = await connect(await tcp(), { setup: () => Promise.reject(new Error('refused')) });
    await expect(send(LOOK)).rejects.toEqual({ id: UUID, message: 'refused' });
  });

  it('takes the id and mapped headers from gRPC metadata', async () => {
    const [url, protoPath] = [`127.0.0.1:${await freePort()}`, 'integration/context/ids.proto'];
    await start({ transport: Transport.GRPC, options: { url, protoPath, package: 'ids' } });
    const { Ids } = loadPackageDefinition(loadSync(protoPath)).ids;
    const client = closeAfterTest(new Ids(url, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 }));
    const look = (headers) => {
      const metadata = new Metadata();
      for (const [name, value] of Object.entries(headers)) metadata.set(name, value);
      return new Promise((resolve) => client.Look({}, metadata, (error, seen) => resolve(error ?? seen)));
    };
    expect([await look(sent), await look({ 'x-request-id': 'not valid' })]).toEqual([received, fresh]);
  });

  (NATS_URL ? it : it.skip)('takes them from NATS headers (needs NATS_URL)', async () => {
    const send = await connect({ transport: Transport.NATS, options: { servers: [NATS_URL] } });
    const headers = natsHeaders();
    for (const [name, value] of Object.entries(sent)) headers.set(name, value);
    const record = new NatsRecordBuilder({}).setHeaders(headers).build();
    expect([await send(LOOK, record), await send(LOOK)]).toEqual([received, fresh]);
  });

  (RABBITMQ_URL ? it : it.skip)('takes them from RabbitMQ headers (needs RABBITMQ_URL)', async () => {
    const options = { urls: [RABBITMQ_URL], queue: LOOK, queueOptions: { autoDelete: true } };
    const send = await connect({ transport: Transport.RMQ, options });
    const record = new RmqRecordBuilder({}).setOptions({ headers: sent }).build();
    expect([await send(LOOK, record), await send(LOOK)]).toEqual([received, fresh]);
  });

  it.each([
    ['Kafka', new KafkaContext([{ headers: { ...sent, 'X-Request-Id': Buffer.from('sent') } }])],
    ['MQTT', new MqttContext([LOOK, { properties: { userProperties: sent } }])],
  ])("takes them from Nest's %s context, delivered by a custom transport", async (_name, context) => {
    class DirectServer extends Server {
      listen(ready) {
        ready();
      }

      close() {}
    }
    const strategy = new DirectServer();
    await start({ strategy });
    const reply = await strategy.getHandlerByPattern(LOOK)({}, context);
    expect(isObservable(reply) ? await firstValueFrom(reply) : reply).toEqual(received);
  });
});
