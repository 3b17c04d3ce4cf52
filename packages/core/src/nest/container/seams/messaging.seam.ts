import { NestApplicationContext } from '@nestjs/core';
import type { Container } from '../../patch/internals.js';
import { expectMembers, patch } from '../../patch/seam.js';
import { type Application, applications } from '../application.js';

/** By the property in which an application keeps the module. */
type ModuleAdapters = Record<string, (module: object, application: Application) => void>;

/**
 * Plans the handlers of microservices and gateways. Neither package is imported: each is reached through the object
 * that an application keeps for it, and every application's constructor calls `selectContextModule`.
 */
export function patchMessaging(adapters: ModuleAdapters): void {
  patch<(this: { container: Container }) => void>(
    NestApplicationContext,
    'selectContextModule',
    (original) =>
      function () {
        const application = applications.get(this.container);
        if (application !== undefined && 'useWebSocketAdapter' in this) adapt(this, application, adapters);
        original.call(this);
      },
  );
}

function adapt(app: object, application: Application, adapters: ModuleAdapters): void {
  expectMembers(app, app.constructor.name, Object.keys(adapters));
  for (const [key, use] of Object.entries(adapters)) whenLoaded(app, key, (module) => use(module, application));
}

/** Nest 12 fills these properties only during `init()`. */
function whenLoaded(app: object, key: string, use: (module: object) => void): void {
  const before: object | null | undefined = Reflect.get(app, key);
  if (before) return use(before);
  const set = (value: object): void => {
    Object.defineProperty(app, key, { value, writable: true });
    whenLoaded(app, key, use);
  };
  Object.defineProperty(app, key, { get: () => before, set });
}
