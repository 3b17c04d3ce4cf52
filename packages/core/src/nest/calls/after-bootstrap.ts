import { NestApplicationContext } from '@nestjs/core';
import { type Application, applications } from '../container/application.js';
import type { Container } from '../patch/internals.js';
import { patch } from '../patch/seam.js';

/** Calls `check` for each application once its bootstrap hooks have run, and so every package has found its handlers. */
export function afterBootstrap(check: (application: Application) => void): void {
  patch<(this: { container: Container }) => Promise<void>>(
    NestApplicationContext,
    'callBootstrapHook',
    (original) =>
      async function () {
        await original.call(this);
        const application = applications.get(this.container);
        if (application !== undefined) check(application);
      },
  );
}
