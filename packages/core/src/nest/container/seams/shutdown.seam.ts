import { NestApplicationContext } from '@nestjs/core';
import { noteClosed } from '../../../../../common/src/index.js';
import { finishExecutions } from '../../../run/shutdown.js';
import { applications } from '../application.js';
import type { Container } from '../../patch/internals.js';
import { patch } from '../../patch/seam.js';

type Hook = (this: { container: Container }, ...args: unknown[]) => Promise<void>;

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
          // Servers and timers are still open, so under steady load there is no moment at which nothing runs.
          const earlier = application.running.list();
          await finishExecutions(() => earlier.filter(({ root }) => !root.ended), deadline);
          // Requests still arrive until the servers have closed, and closing a server waits for them.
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
