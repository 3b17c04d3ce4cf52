import { once } from 'node:events';
import { applyDecorators, Injectable } from '@nestjs/common';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import { MessageBody, SubscribeMessage, WebSocketGateway, WsException } from '@nestjs/websockets';
import { io } from 'socket.io-client';
import WebSocket from 'ws';
import { createOn, listen } from './http.js';

class FlushingIoAdapter extends IoAdapter {
  create(...args) {
    return super.create(...args).on('connection', (socket) => socket.on('flush', (acknowledge) => acknowledge()));
  }
}

// `flush` is answered below Nest, behind all that the server has read or written before.
const CLIENTS = {
  async 'socket.io'(url, receive) {
    const socket = io(url, { transports: ['websocket'], forceNew: true, reconnection: false });
    await once(socket.onAny(receive), 'connect');
    return {
      send: (data) => socket.emit('handle', data, (reply) => receive('ack', reply)),
      flush: () => socket.emitWithAck('flush'),
      close: () => socket.close(),
    };
  },
  async ws(url, receive) {
    const socket = new WebSocket(url.replace('http', 'ws')).on('message', (text) => receive(String(text)));
    await once(socket, 'open');
    return {
      send: (data) => socket.send(JSON.stringify({ event: 'handle', data })),
      flush: () => (socket.ping(), once(socket, 'pong')),
      close: () => socket.terminate(),
    };
  },
};

export const ws = (library) => ({
  onClass: (options) => applyDecorators(WebSocketGateway(), Injectable(options)),
  onSibling: [SubscribeMessage('sibling')],
  onMethod: () => [SubscribeMessage('handle')],
  parameter: (pipes) => MessageBody('call', ...pipes),
  metadata: (Host) => ({ providers: [Host] }),
  exception: (message) => new WsException(message),
  answer: (host, text) => void host.switchToWs().getClient().send(text),
  create: createOn('express'),
  async start(app, { world, defer }) {
    app.useWebSocketAdapter(new (library === 'ws' ? WsAdapter : FlushingIoAdapter)(app.getHttpServer()));
    const url = await listen(app);
    async function connect() {
      const received = [];
      const client = await CLIENTS[library](url, (...message) => received.push(message));
      defer(client.close);
      return { ...client, received };
    }
    const shared = world.scenario.oneSocket ? await connect() : undefined;

    return async (call) => {
      const { send, flush, received } = shared ?? (await connect());
      send({ call });
      await flush();
      await world.clock.idle();
      await flush();
      return received.splice(0);
    };
  },
});
