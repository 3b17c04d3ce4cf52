import { NestApplicationContext } from '@nestjs/core';
import { type Application, applications } from '../application.js';
import { filterTransports } from '../filters.seam.js';
import type { Container } from '../internals.js';
import { expectMembers, patch } from '../seam.js';
import { rpcFilters, wsFilters } from './message-filters.js';
import { adaptMicroservices } from './rpc.seam.js';
import { adaptSockets } from './ws.seam.js';

/**
 * Plans the handlers of microservices and gateways. Neither package is imported: each is reached through the object
 * that an application keeps for it, and every application's constructor calls `selectContextModule`.
 */
export function patchMessaging(): void {
  filterTransports.set('rpc', rpcFilters).set('ws', wsFilters);
  patch<(this: { container: Container }) => void>(
    NestApplicationContext,
    'selectContextModule',
    (original) =>
      function () {
        const application = applications.get(this.container);
        if (application !== undefined && 'useWebSocketAdapter' in this) adapt(this, application);
        original.call(this);
      },
  );
}

function adapt(app: object, application: Application): void {
  expectMembers(app, app.constructor.name, ['microservicesModule', 'socketModule']);
  whenLoaded(app, 'microservicesModule', (module) => adaptMicroservices(module, application));
  whenLoaded(app, 'socketModule', (module) => adaptSockets(module, application));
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
