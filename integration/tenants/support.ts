import { beforeAll } from '@jest/globals';
import { Controller, Inject, Injectable, Post, Req, UseGuards } from '@nestjs/common';
import { Transactions } from 'nest-execution/transactions';
import { serve } from '../support/app.js';
import { onEachBackend, Store } from '../transactions/support/backends.js';

// The owner of a table would bypass its policy, and roles belong to the whole server: this one exists everywhere.
export const ROLE = 'pg_monitor';

/** The `amount` of an item is its tenant, so that each library's own insert and the policy can be used as they are. */
const SCHEMA = `
  CREATE TABLE account (name text PRIMARY KEY, tenant text);
  INSERT INTO account VALUES ('ada', '1'), ('bob', '2'), ('guest', NULL);
  GRANT ALL ON item, account TO ${ROLE};
  ALTER TABLE item ENABLE ROW LEVEL SECURITY;
  CREATE POLICY own ON item USING (amount::text = current_setting('app.tenant', true))`;

export const TENANCY = {
  tenant: (request) => request.user?.tenant,
  localSettings: (tenant) => ({ role: ROLE, 'app.tenant': tenant }),
};

/** Loads the user from the database, as a Passport strategy would. */
@Injectable()
export class LoadUser {
  @Inject(Store) store;
  @Inject(Transactions) tx;

  async canActivate(context) {
    const request = context.switchToHttp().getRequest();
    const load = () => this.store.sql('SELECT tenant FROM account WHERE name = $1', [request.headers['x-user']]);
    [request.user] = await this.tx.withoutTenant(load);
    return true;
  }
}

export const trustHeader = {
  canActivate(context) {
    const request = context.switchToHttp().getRequest();
    request.user = { tenant: request.headers['x-user'] };
    return true;
  },
};

/** What a test does with the rows of whichever tenant is current. */
export function itemsOf({ sql }) {
  return {
    sql,
    read: async () => (await sql('SELECT id FROM item ORDER BY id')).map(({ id }) => id),
    write: (id) => sql(`INSERT INTO item (id, amount) VALUES ($1, current_setting('app.tenant')::int)`, [id]),
  };
}

/** Declares `suite` for each driver and library on PostgreSQL, with row-level security on `item`. */
export function underRowSecurity(suite, only = () => true) {
  onEachBackend(
    (backend) => {
      const { database, moduleFor } = backend;
      beforeAll(() => database.query(SCHEMA));

      /** Serves `handle` behind `guard`. `as(user)` gives its result, or the code of its error. */
      async function serving(handle, { guard = LoadUser, imports, providers, ...options } = {}) {
        @Controller()
        @UseGuards(guard)
        class Routes {
          @Inject(Store) store;
          @Inject(Transactions) tx;
          @Post() async handle(@Req() request) {
            return { result: await handle({ ...itemsOf(this.store), tx: this.tx, request, app: served.app }) };
          }
        }
        const filter = {
          catch: (error, host) =>
            host
              .switchToHttp()
              .getResponse()
              .status(500)
              .json({ error: error.code ?? error.message }),
        };
        const metadata = moduleFor({ ...TENANCY, ...options }, { imports, providers, controllers: [Routes] });
        const served = await serve(metadata, { configure: (app) => app.useGlobalFilters(filter) });
        async function as(user, json = {}) {
          const { body } = await served.call('/', { json, headers: { 'x-user': user, 'x-request-id': `of-${user}` } });
          return 'error' in body ? body : body.result;
        }
        return { ...served, as };
      }

      const stored = async () => (await database.query('SELECT id, amount FROM item ORDER BY id')).map(Object.values);
      suite({ ...backend, serving, stored, seed: () => database.query('INSERT INTO item VALUES (1, 1), (2, 2)') });
    },
    (backend) => backend.kind === 'postgres' && only(backend),
  );
}
