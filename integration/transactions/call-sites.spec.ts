import { Controller, Get, Inject } from '@nestjs/common';
import { expect, test } from '@jest/globals';
import { serve } from '../support/app.js';
import { boom, onEachBackend, Store } from './support/backends.js';

onEachBackend(
  ({ moduleFor, ids }) => {
    test.each(['abort', 'continue'])(
      "a handler's first refusal names it and the statement, and later ones the line too (%s)",
      async (onStatementError) => {
        const refusals = [];
        @Controller()
        class Routes {
          @Inject(Store) store;
          @Get() forgetful() {
            refusals.push(this.store.insert(1).catch((error) => error.stack));
            throw boom;
          }
        }
        const { call } = await serve(moduleFor({ onStatementError }, { controllers: [Routes] }));
        await call('/');
        const first = await refusals[0];
        await call('/');
        expect(first).toMatch(/INSERT[^]*made in Routes\.forgetful\. Its next refusal/);
        expect(await refusals[1]).toMatch(/The call was made\n[^]*at Routes\.forgetful/);
        expect(await ids()).toEqual([]);
      },
    );
  },
  ({ name, kind }) => name === 'TypeORM' && kind === 'postgres',
);
