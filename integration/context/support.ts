import { expect } from '@jest/globals';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import { sleep } from '../support/timing.js';

export const UUID = expect.stringMatching(/^[0-9a-f-]{36}$/);

/** What the running code sees. `ready` is the id that `setup` saw. */
export function look() {
  const { id, type, parent } = RequestContext;
  return { id, type, parent: parent?.id, ready: RequestContext.get('ready'), user: RequestContext.get('user') };
}

/** What `look` gives in a context for which `setup` has run. */
export function context(type, id, values = {}) {
  expect(id).toEqual(expect.any(String));
  return { id, type, ready: id, ...values };
}

/** The module, with a slow `setup`. `hooks` has the ids that `setup` and `teardown` have seen. */
export function contextModule(options = {}) {
  const hooks = { setup: [], teardown: [] };
  const module = RequestContextModule.forRoot({
    headers: { 'x-user-id': 'user' },
    async setup(context) {
      await sleep(2);
      context.set('ready', context.id);
      hooks.setup.push(context.id);
    },
    teardown: ({ id }) => void hooks.teardown.push(id),
    ...options,
  });
  return { module, hooks };
}

/** Starts an application from inside a context, which nothing that it serves may inherit. */
export function insideContext(start) {
  return RequestContext.run(() => {
    RequestContext.set('user', 'start-up');
    return start();
  });
}
