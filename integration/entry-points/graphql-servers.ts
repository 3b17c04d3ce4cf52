import { jest } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule } from '@nestjs/graphql';
import { createClient } from 'graphql-ws';
import WebSocket from 'ws';
import { adapterFor, closeAfterTest, listen, moduleOf, recordingLogger } from '../support/app.js';

// Mercurius loads this for GraphiQL alone, and it requires an ESM-only package, which jest cannot do before Node 24.9.
jest.mock('@fastify/static', () => ({}));

export const drivers = ['Apollo', 'Mercurius'];

async function optionsOf(driver) {
  return driver === 'Apollo'
    ? { driver: (await import('@nestjs/apollo')).ApolloDriver, subscriptions: { 'graphql-ws': true } }
    : { driver: (await import('@nestjs/mercurius')).MercuriusDriver, subscription: { fullWsTransport: true } };
}

/** Serves a schema until the test ends. `ask` gives the body of an HTTP reply, and `connect` a client on one socket. */
export async function serveGraphql(driver, graphql, { imports = [], logger, ...metadata }) {
  const recording = recordingLogger();
  const root = moduleOf({
    imports: [...imports, GraphQLModule.forRoot({ ...(await optionsOf(driver)), ...graphql })],
    ...metadata,
  });
  const adapter = adapterFor(driver === 'Apollo' ? 'express' : 'fastify');
  const options = { logger: logger ?? recording.logger, abortOnError: false, forceCloseConnections: true };
  const { app, url, call } = await listen(closeAfterTest(await NestFactory.create(root, adapter, options)));
  return {
    app,
    logs: recording.logs,
    ask: async (query, variables?, init?) => (await call('/graphql', { json: { query, variables }, ...init })).body,
    connect() {
      const address = `${url.replace('http', 'ws')}/graphql`;
      const client = createClient({
        url: address,
        webSocketImpl: WebSocket,
        retryAttempts: 0,
        lazyCloseTimeout: 60_000,
      });
      closeAfterTest({ close: () => client.dispose() });
      return client;
    },
  };
}
