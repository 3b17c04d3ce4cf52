const guard = (does, options?) => ({ kind: 'guard', does, ...options });
const interceptor = (does, options?) => ({ kind: 'interceptor', does, ...options });
const filter = (does, options?) => ({ kind: 'filter', does, ...options });

/** Cases that no seed should be able to miss. `reply` is text of stock Nest's reply to the second call. */
export const EXAMPLES = {
  'a global guard added after the microservice was connected': {
    scenario: { transport: 'hybrid', host: 'unit', enhancers: [guard('refuses', { at: 'connected' })] },
    reply: 'error',
  },
  'a global guard added after start-up': {
    scenario: { transport: 'express', host: 'unit', enhancers: [guard('refuses', { at: 'after start' })] },
    reply: '"status":403',
  },
  'a global pipe added after the first request': {
    scenario: {
      transport: 'fastify',
      host: 'unit',
      enhancers: [{ kind: 'pipe', does: 'rejects', at: 'after a call' }],
    },
    reply: '"status":400',
  },
  'a transient guard that its constructor locks': {
    scenario: {
      transport: 'express',
      host: 'unit',
      enhancers: [guard('is locked by its constructor', { scope: 'transient' })],
    },
    reply: '"status":403',
  },
  "a guard that reads a strategy's payload": {
    scenario: { transport: 'express', host: 'unit', tenants: 'payload', enhancers: [guard('refuses a tenant')] },
    reply: '"status":403',
  },
  "a guard that reads a strategy's payload, with compileRequestScope": {
    scenario: {
      transport: 'express',
      host: 'holder',
      tenants: 'payload',
      compileRequestScope: true,
      enhancers: [guard('refuses a tenant')],
    },
    reply: '"status":403',
  },
  "a resolver that reads a strategy's payload": {
    scenario: {
      transport: 'apollo',
      host: 'request',
      tenants: 'payload',
      enhancers: [guard('allows', { injects: 'live' })],
    },
    reply: '"status":200',
  },
  'a guard that resolves what the controller injects': {
    scenario: {
      transport: 'express',
      host: 'holder',
      enhancers: [guard('marks what it resolves'), interceptor('maps', { injects: 'unit' })],
    },
    reply: 'b+mapped',
  },
  'a request-scoped global filter from a factory, for another error': {
    scenario: {
      transport: 'express',
      host: 'unit',
      ending: 'error',
      enhancers: [filter('answers NotFoundException', { at: 'module', form: 'factory', scope: 'request' })],
    },
    reply: '"status":500',
  },
  'a wrapped handler that throws, and a global filter with a live handle that only logs': {
    scenario: {
      transport: 'external',
      ending: 'error',
      enhancers: [filter('only logs', { at: 'module', injects: 'live' })],
    },
    reply: 'secret',
  },
  ...Object.fromEntries(
    ['request', 'durable'].map((scope) => [
      `a wrapped handler that throws, and a filter of the ${scope} scope with a live handle`,
      {
        scenario: {
          transport: 'external',
          ending: 'error',
          enhancers: [filter('only logs', { scope, injects: 'live' })],
        },
        reply: 'secret',
      },
    ]),
  ),
  "a guard's own reply on a route without content": {
    scenario: { transport: 'express', host: 'unit', route: 'no content', enhancers: [guard('replies itself')] },
    reply: 'from the guard',
  },
  'a store that a guard enters, as a filter sees it': {
    scenario: {
      transport: 'express',
      host: 'unit',
      ending: 'error',
      enhancers: [guard('enters a store'), filter('answers')],
    },
    reply: 'filtered secret',
  },
  ...Object.fromEntries(
    [
      ['express', 'unit', { scope: 'request' }],
      ['fastify', 'always', { injects: 'factory' }],
      ['message', 'live', { injects: 'factory' }],
      ['apollo', 'live', { injects: 'factory' }],
    ].map(([transport, host, options]) => [
      `a store that a guard with ${JSON.stringify(options)} enters, as a filter sees it on ${transport}`,
      {
        scenario: {
          transport,
          host,
          ending: 'error',
          enhancers: [guard('enters a store', options), filter('answers')],
        },
        reply: 'filtered secret',
      },
    ]),
  ),
  'an interceptor that subscribes after its answer, beside the request context': {
    scenario: { transport: 'express', context: 'setup', enhancers: [interceptor('subscribes after its answer')] },
    reply: 'accepted',
  },
  'an interceptor that revalidates, beside transactions': {
    scenario: { transport: 'message', transactions: true, enhancers: [interceptor('revalidates behind its answer')] },
    reply: 'stale',
  },
  'a provider that refuses as it is built, behind a cache': {
    scenario: {
      transport: 'express',
      host: 'refusal',
      compileRequestScope: true,
      enhancers: [interceptor('answers one call itself')],
    },
    reply: '"status":403',
  },
  'a provider that refuses as it is built, which only a filter injects': {
    scenario: { transport: 'fastify', host: 'named', enhancers: [filter('answers', { injects: 'refusal' })] },
    reply: 'no such tenant',
  },
  'a strategy that refuses a route with headers': {
    scenario: { transport: 'express', host: 'unit', route: 'headers', tenants: 'refusing' },
    reply: '"status":403',
  },
  'a request-scoped global filter that Nest leaves out of a wrapped handler': {
    scenario: {
      transport: 'external',
      enhancers: [guard('refuses', { injects: 'live' }), filter('answers', { at: 'module', scope: 'request' })],
    },
    reply: 'ForbiddenException',
  },
  'a global guard that is an alias of a transient class': {
    scenario: {
      transport: 'message',
      host: 'unit',
      enhancers: [guard('allows once for each instance', { at: 'module', form: 'alias', scope: 'transient' })],
    },
    reply: 'error',
  },
  'a durable global guard behind an alias, with a live handle': {
    scenario: {
      transport: 'mercurius',
      enhancers: [guard('allows', { at: 'module', form: 'alias', scope: 'durable', injects: 'live' })],
    },
    reply: '"status":200',
  },
  ...Object.fromEntries(
    ['express', 'message', 'apollo'].flatMap((transport) =>
      ['class', 'module'].map((at) => [
        `INQUIRER under a transient filter of the ${at}, on ${transport}`,
        {
          scenario: {
            transport,
            host: 'unit',
            ending: 'error',
            enhancers: [filter('answers', { at, scope: 'transient', injects: 'transient' })],
          },
          reply: 'filtered',
        },
      ]),
    ),
  ),
  'one value of an endless Observable, beside the request context': {
    scenario: { transport: 'express', context: 'setup', ending: 'endless Observable' },
    reply: '"body":"b"',
  },
};
