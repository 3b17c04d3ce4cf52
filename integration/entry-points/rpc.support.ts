import { once } from 'node:events';
import { createServer } from 'node:net';
import { credentials, loadPackageDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { closeAfterTest, moduleOf, recordingLogger } from '../support/app.js';

const PROTO = 'integration/entry-points/rpc.proto';

/** What a caller gets for an error that is not an `RpcException`. */
export const INTERNAL_ERROR = { status: 'error', message: 'Internal server error' };

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

export async function tcp() {
  return { transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } };
}

export async function grpc() {
  const url = `127.0.0.1:${await freePort()}`;
  return { transport: Transport.GRPC, options: { url, protoPath: PROTO, package: 'rpc' } };
}

/** Starts a microservice until the test ends. `logger` may be among the module's metadata. */
export async function microservice({ logger, ...metadata }, transport, configure?) {
  const recording = recordingLogger();
  const options = { ...transport, logger: logger ?? recording.logger, abortOnError: false };
  const app = closeAfterTest(await NestFactory.createMicroservice(moduleOf(metadata), options));
  configure?.(app);
  await app.listen();
  return { app, logs: recording.logs };
}

export async function clientOf(transport) {
  const client = closeAfterTest(ClientProxyFactory.create(transport));
  await client.connect();
  return client;
}

export function grpcClientOf({ options }) {
  const { Notes } = loadPackageDefinition(loadSync(PROTO)).rpc;
  const client = closeAfterTest(new Notes(options.url, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 }));
  const unary = (text) =>
    new Promise((resolve, reject) =>
      client.Unary({ text }, (error, reply) => (error ? reject(error) : resolve(reply.text))),
    );
  return { client, unary };
}

/** Starts a TCP microservice and connects a client to it. */
export async function overTcp(metadata, configure?) {
  const transport = await tcp();
  return { ...(await microservice(metadata, transport, configure)), client: await clientOf(transport) };
}
