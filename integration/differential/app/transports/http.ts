import { Controller, ForbiddenException, Get, Header, HttpCode, Post, Query, Redirect, Res, Sse } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';

const response = (options?) => (target, key) => Res(options)(target, key, 1);

const ROUTES = {
  plain: () => [Get()],
  'no content': () => [Get(), HttpCode(204)],
  headers: () => [Get(), HttpCode(202), Header('cache-control', 'max-age=60'), Header('content-type', 'text/csv')],
  redirect: () => [Get(), Redirect('/elsewhere', 307)],
  sse: () => [Sse()],
  post: () => [Post()],
  passthrough: () => [Get(), response({ passthrough: true })],
  'own reply': () => [Get(), HttpCode(202), response()],
};

// These say nothing that the rest does not, except that the request context echoes its id.
const UNCOMPARED = ['date', 'etag', 'keep-alive', 'x-powered-by', 'x-request-id'];
export const PATIENCE = Number(process.env.DIFFERENTIAL_PATIENCE ?? 10_000);

export const compile = (module, { logger }) =>
  Test.createTestingModule({ imports: [module] })
    .setLogger(logger)
    .compile();

export const createOn =
  (platform) =>
  async (module, options, { testing }) => {
    const adapter = platform === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
    if (!testing) return NestFactory.create(module, adapter, options);
    return (await compile(module, options)).createNestApplication(adapter, options);
  };

export async function listen(app) {
  await app.listen(0, '127.0.0.1');
  return app.getUrl();
}

export async function request(url, init) {
  const reply = {};
  try {
    const response = await fetch(url, { ...init, redirect: 'manual', signal: AbortSignal.timeout(PATIENCE) });
    reply.status = response.status;
    reply.headers = Object.fromEntries([...response.headers].filter(([name]) => !UNCOMPARED.includes(name)));
    reply.body = await response.text();
  } catch (error) {
    reply.broken = error.name;
  }
  return reply;
}

export const http = (platform) => ({
  onClass: (options) => Controller(options),
  onSibling: [Get('sibling')],
  onMethod: ({ route = 'plain' }) => ROUTES[route](),
  inHandler({ route }, input, response) {
    if (route === 'passthrough') response.status(203).header('x-handled', 'yes');
    if (route === 'own reply') response.send(input);
  },
  parameter: (pipes) => Query('call', ...pipes),
  metadata: (Host) => ({ controllers: [Host] }),
  exception: (message) => new ForbiddenException(message),
  answer(host, text) {
    const response = host.switchToHttp().getResponse();
    // No status is set, so the reply shows the one that the route has left.
    if (!(response.raw ?? response).headersSent) response.send(text);
    else (response.raw ?? response).end();
  },
  create: createOn(platform),
  async start(app, { world }) {
    const method = world.scenario.route === 'post' ? 'POST' : 'GET';
    const url = await listen(app);
    return (call) => request(`${url}/?call=${call}`, { method, headers: { 'x-call': call } });
  },
});
