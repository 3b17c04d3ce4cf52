import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { NestApplicationContext } from '@nestjs/core';
import { noteClosed } from '../../../../../common/src/index.js';
import { finishExecutions } from '../../../run/shutdown.js';
import { applications } from '../application.js';
import type { Container } from '../../patch/internals.js';
import { patch } from '../../patch/seam.js';

interface Closing {
  readonly container: Container;
  readonly httpServer?: Partial<Server>;
  readonly appOptions?: { readonly return503OnClosing?: boolean };
}

type Hook = (this: Closing, ...args: unknown[]) => Promise<void>;

const closing = new WeakMap<object, { deadline: number; timer: NodeJS.Timeout }>();

/** Lets running executions finish before the hooks that close pools and data sources. */
export function patchShutdown(): void {
  patch<Hook>(
    NestApplicationContext,
    'callDestroyHook',
    (original) =>
      async function (...args) {
        const application = applications.get(this.container);
        if (application !== undefined) {
          const { shutdownTimeout } = application.settings;
          const deadline = performance.now() + shutdownTimeout;
          for (const stop of application.intakes) stop();
          // Brokers and timers are still open, so under steady load there is no moment at which nothing runs.
          const earlier = application.running.list();
          const reopen = earlier.length > 0 ? refuseConnections(this) : undefined;
          await finishExecutions(() => earlier.filter(({ root }) => !root.ended), deadline);
          reopen?.();
          // Requests arrive while the hooks run, as in stock Nest, and closing a server waits for them.
          const abandon = (): unknown => finishExecutions(() => application.running.list(), 0);
          const timer = setTimeout(abandon, Math.max(0, deadline - performance.now()));
          closing.set(this, { deadline, timer: timer.unref() });
        }
        return original.apply(this, args);
      },
  );
  patch<Hook>(
    NestApplicationContext,
    'callShutdownHook',
    (original) =>
      async function (...args) {
        const application = applications.get(this.container);
        const { deadline = 0, timer } = closing.get(this) ?? {};
        clearTimeout(timer);
        noteClosed();
        if (application !== undefined) await finishExecutions(() => application.running.list(), deadline);
        return original.apply(this, args);
      },
  );
}

/**
 * Stock Nest would have closed the server by now. Here it has to stay open, since a shutdown hook may want to go on
 * serving, so it turns clients away until the function that is returned is called.
 */
function refuseConnections({ httpServer: server, appOptions }: Closing): (() => void) | undefined {
  // With that option the adapter is already refusing each request.
  if (!server?.listening || appOptions?.return503OnClosing) return undefined;
  const refuse = (socket: Socket): unknown => socket.destroy();
  server.on?.('connection', refuse);
  server.closeIdleConnections?.();
  return () => server.off?.('connection', refuse);
}
