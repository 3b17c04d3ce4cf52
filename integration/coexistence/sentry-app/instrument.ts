import * as Sentry from '@sentry/nestjs';

/** What Sentry would have sent, by the type of each item of an envelope. */
export const recorded = { event: [], transaction: [] };

const transport = () => ({
  async send([, items]) {
    for (const [{ type }, payload] of items) recorded[type]?.push(payload);
    return {};
  },
  flush: async () => true,
});

// Sentry records nothing without a DSN. The transport above opens no connection, so the address is never used.
Sentry.init({
  dsn: 'http://public@127.0.0.1/1',
  transport,
  spotlight: false,
  tracesSampleRate: 1,
  traceLifecycle: 'static',
  // Concurrent requests fail with equal errors here, which this integration would report once.
  integrations: (defaults) => defaults.filter(({ name }) => name !== 'Dedupe'),
});
