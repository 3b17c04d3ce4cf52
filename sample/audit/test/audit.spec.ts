import { afterEach, beforeEach, expect, it } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { AppModule } from '../src/app.module.js';

let app;
let lines;

beforeEach(async () => {
  lines = [];
  const logger = { log: (line, source) => source === 'Audit' && lines.push(line), warn() {}, error() {} };
  app = await NestFactory.create(AppModule, { logger, abortOnError: false, forceCloseConnections: true });
  await app.listen(0, '127.0.0.1');
});

afterEach(() => app.close());

async function send(method, path, headers = {}, body?) {
  const init = { method, headers: { 'content-type': 'application/json', ...headers }, body: JSON.stringify(body) };
  return fetch((await app.getUrl()) + path, init);
}

it('records who did what and how it ended', async () => {
  await send('POST', '/notes', { 'x-user-id': 'u1', 'x-request-id': 'r1' }, { text: 'Buy milk' });
  const failed = await send('DELETE', '/notes/9');
  await send('GET', '/audit');

  expect(failed.status).toBe(404);
  expect(await (await send('GET', '/audit')).json()).toEqual([
    {
      requestId: 'r1',
      user: 'u1',
      action: 'NotesController.create',
      changes: ['created note 1'],
      outcome: 'succeeded',
    },
    {
      requestId: failed.headers.get('x-request-id'),
      user: 'anonymous',
      action: 'NotesController.remove',
      changes: [],
      outcome: 'failed: There is no note 9',
    },
  ]);
});

it('prints the request id on every line', async () => {
  await send('POST', '/notes', { 'x-user-id': 'u1', 'x-request-id': 'r1' }, { text: 'Buy milk' });
  await send('DELETE', '/notes/1', { 'x-user-id': 'u2', 'x-request-id': 'r2' });

  expect(lines).toEqual([
    '[r1] Creating note 1',
    '[r1] NotesController.create by u1 succeeded',
    '[r2] NotesController.remove by u2 succeeded',
  ]);
});
