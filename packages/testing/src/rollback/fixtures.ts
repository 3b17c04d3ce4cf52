import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { ambientSlot } from '../../../common/src/index.js';
import type { Engine } from '../../../transactions/src/extension.js';

const REQUEST_START = 'http.server.request.start';

const execution = ambientSlot('execution');

/** Runs `test` so that its own code may write outside any transaction, and the requests and jobs that it starts may not. */
export async function allowingFixtures<T>(engines: readonly Engine[], test: () => T): Promise<Awaited<T>> {
  const isTest = new AsyncLocalStorage<boolean>();
  // A server that began to listen during the test, as supertest's does, serves its requests in the test's context.
  const leave = (): void => isTest.enterWith(false);
  subscribe(REQUEST_START, leave);
  for (const engine of engines) engine.isFixture = () => isTest.getStore() === true && execution.get() === undefined;
  try {
    return await isTest.run(true, test);
  } finally {
    for (const engine of engines) engine.isFixture = undefined;
    unsubscribe(REQUEST_START, leave);
    isTest.disable();
  }
}
