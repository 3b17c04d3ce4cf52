import { expect, test } from '@jest/globals';
import { realProject } from '../../support/project.js';
import { postgres } from '../support/backends.js';

// Jest handles rejections itself, so each case needs a process.
const project = realProject('integration/transactions/process/app', { packages: ['transactions', 'typeorm'] });
const { url, ids } = postgres();

test.each([
  'an insert after the commit',
  'an insert outside any transaction',
  'an insert that a rollback overtakes',
  'a save that a rollback overtakes',
  'a save after the rollback',
  'a block after the rollback',
  'a subscription with no error handler',
  'a hook that a timer adds too late',
])('%s is logged with its call site, and the process goes on', async (name) => {
  const logged = [expect.stringMatching(/nobody awaited[^]*at \S*forgetful/)];
  expect(await project.start([url, name])).toEqual({ message: { logged, heard: [] } });
  expect(await ids()).toEqual([]);
});

test("a rejection of the application's own still ends the process", async () => {
  expect(await project.start([url, 'both kinds'])).toEqual({
    code: 1,
    stderr: expect.stringContaining("the application's own"),
  });
});

test('a refusal that stops the application from starting ends the process', async () => {
  expect(await project.start([url, 'a start that fails'])).toEqual({
    code: 1,
    stderr: expect.stringContaining('NoTransactionError'),
  });
});

test('a script that a refusal cuts short does not report success', async () => {
  expect(await project.start([url, 'a script that is cut short'])).toMatchObject({ code: 1 });
});

test("the application's listener hears of its own rejections only", async () => {
  const { message } = await project.start([url, 'both kinds', 'listens']);
  expect(message.heard).toEqual(["the application's own"]);
});

test('the process goes on in the strict mode for rejections too', async () => {
  const env = { NODE_OPTIONS: '--unhandled-rejections=strict' };
  const { message } = await project.start([url, 'an insert after the commit'], env);
  expect(message.logged).toHaveLength(1);
});
