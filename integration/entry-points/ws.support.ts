import { once } from 'node:events';
import { NestFactory } from '@nestjs/core';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import { WebSocketGateway } from '@nestjs/websockets';
import { io } from 'socket.io-client';
import WebSocket from 'ws';
import { adapterFor, closeAfterTest, listen, moduleOf, recordingLogger } from '../support/app.js';

export const libraries = ['socket.io', 'ws'];

/** Serves gateways until the test ends. `logger` may be among the module's metadata. */
export async function serveSockets(library, { logger, ...metadata }) {
  const recording = recordingLogger();
  const options = { logger: logger ?? recording.logger, abortOnError: false, forceCloseConnections: true };
  const app = closeAfterTest(await NestFactory.create(moduleOf(metadata), adapterFor('express'), options));
  app.useWebSocketAdapter(new (library === 'ws' ? WsAdapter : IoAdapter)(app.getHttpServer()));
  const { url } = await listen(app);
  return { app, logs: recording.logs, connect: (onEvent?) => connect(library, url, onEvent) };
}

/** A real client. `received` lists the `[event, data]` that the server has sent. */
async function connect(library, url, onEvent) {
  const client = { received: [], closed: false };
  const receive = (event, data) => {
    client.received.push([event, data]);
    onEvent?.(event, data);
  };
  if (library === 'ws') {
    const socket = new WebSocket(url.replace('http', 'ws'));
    socket.on('message', (text) => {
      const { event, data } = JSON.parse(text);
      receive(event, data);
    });
    socket.on('close', () => (client.closed = true));
    await once(socket, 'open');
    const send = (event, data?) => socket.send(JSON.stringify({ event, data }));
    return closeAfterTest(Object.assign(client, { socket, send, close: () => socket.terminate() }));
  }
  const socket = io(url, { transports: ['websocket'], forceNew: true, reconnection: false });
  socket.onAny(receive).on('disconnect', () => (client.closed = true));
  await once(socket, 'connect');
  const send = (event, data?) => socket.emit(event, data);
  return closeAfterTest(Object.assign(client, { socket, send, close: () => socket.close() }));
}

/** Sends an event from a gateway to one client of either library. */
export function tell(client, event, data) {
  if ('readyState' in client) client.send(JSON.stringify({ event, data }));
  else client.emit(event, data);
}

/** Nest 11 emits a `ws` client's errors on the server's side of the socket, and sends nothing. */
@WebSocketGateway()
export class ErrorRelay {
  handleConnection(client) {
    if ('readyState' in client) client.on('exception', (error) => tell(client, 'exception', error));
  }
}
