import { expect, it } from '@jest/globals';
import { ExecutionModule, ExecutionRunner } from 'nest-execution';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { standalone } from '../support/app.js';
import { traced } from '../support/providers.js';

it('publishes each execution and provider on diagnostics_channel', async () => {
  const { app } = await standalone({ providers: [traced([], 'A')] });
  const events = ['execution:start', 'provider:open', 'provider:close', 'execution:end'].map(
    (it) => `nest-execution:${it}`,
  );
  const messages = [];
  const listener = (message, event) => messages.push({ event, ...message });
  const error = new Error('failed');
  for (const event of events) subscribe(event, listener);
  await app
    .get(ExecutionRunner)
    .run('A', () => Promise.reject(error))
    .catch(() => undefined);
  for (const event of events) unsubscribe(event, listener);

  expect(messages.map((message) => message.event)).toEqual(events);
  expect(new Set(messages.map((message) => message.execution))).toEqual(
    new Set([{ name: 'ExecutionRunner.run(A)', kind: 'standalone' }]),
  );
  expect(messages[2]).toMatchObject({
    provider: 'A',
    module: 'AppModule',
    failed: true,
    error,
    duration: expect.any(Number),
  });
});

it.each([
  [true, [expect.stringMatching(/: opening A$/), expect.stringMatching(/: closed A after \d+\.\d ms$/)]],
  [false, []],
])('with debug %s, logs %j', async (debug, expected) => {
  const { app } = await standalone({ imports: [ExecutionModule.forRoot({ debug })], providers: [traced([], 'A')] });
  const lines = [];
  app.useLogger({ log() {}, warn() {}, error() {}, debug: (line) => lines.push(line) });
  await app.get(ExecutionRunner).run('A', () => undefined);
  expect(lines).toEqual(expected);
});
