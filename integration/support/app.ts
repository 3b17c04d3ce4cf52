import { afterEach } from '@jest/globals';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';

export const platforms = ['express', 'fastify'];

const opened = [];

afterEach(async () => {
  for (const app of opened.splice(0).reverse()) await close(app);
});

/** After an aborted call, fetch opens a spare connection. Fastify would wait for it, with or without this package. */
async function close(app) {
  const timer = setInterval(() => 'getHttpServer' in app && app.getHttpServer()?.closeAllConnections?.(), 1000);
  try {
    await app.close();
  } finally {
    clearInterval(timer);
  }
}

/** Closes `app` when the test ends. */
export function closeAfterTest(app) {
  opened.push(app);
  return app;
}

/** A module class for module metadata; a class is returned as it is. */
export function moduleOf(metadata) {
  if (typeof metadata === 'function') return metadata;
  class AppModule {}
  Module(metadata)(AppModule);
  return AppModule;
}

/** A Nest logger that keeps warnings and errors as text. */
export function recordingLogger() {
  const logs = { warnings: [], errors: [] };
  const text = (parts) => parts.map((part) => part?.stack ?? String(part)).join(' ');
  const logger = {
    log() {},
    warn: (...parts) => logs.warnings.push(text(parts)),
    error: (...parts) => logs.errors.push(text(parts)),
  };
  return { logger, logs };
}

export function adapterFor(platform) {
  return platform === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
}

/** Listens on a free loopback port. `call` gives the status, the headers and the parsed body of a reply. */
export async function listen(app) {
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  async function call(path, { json, ...init } = {}) {
    const payload = json && {
      method: init.method ?? 'POST',
      body: JSON.stringify(json),
      headers: { 'content-type': 'application/json', ...init.headers },
    };
    const response = await fetch(url + path, { ...init, ...payload });
    const text = await response.text();
    const isJson = text !== '' && response.headers.get('content-type')?.includes('json');
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text };
  }
  return { app, url, call };
}

/** Serves a module over real HTTP until the test ends. */
export async function serve(metadata, { platform = 'express', configure } = {}) {
  const { logger, logs } = recordingLogger();
  const options = { logger, abortOnError: false, forceCloseConnections: true };
  const app = closeAfterTest(await NestFactory.create(moduleOf(metadata), adapterFor(platform), options));
  await configure?.(app);
  return { ...(await listen(app)), logs };
}

/** Starts a module without a router until the test ends. */
export async function standalone(metadata) {
  const { logger, logs } = recordingLogger();
  const app = await NestFactory.createApplicationContext(moduleOf(metadata), { logger, abortOnError: false });
  return { app: closeAfterTest(app), logs };
}
