import type { EntityManager } from 'typeorm';
import type { AdoptionOptions } from '../../transactions/src/adoption/index.js';
import type { Wiring } from '../../transactions/src/extension.js';
import type { DataSourceSettings } from '../../transactions/src/index.js';

/** The settings of a TypeORM data source. */
export interface TransactionalModuleOptions<Tenant = unknown> extends DataSourceSettings {
  /** Makes the plain `DataSource`, its manager and its repositories join the current transaction. `tenant` turns it on. */
  joinDataSource?: boolean;
  /** Runs after each BEGIN, ahead of every other statement. It is given the tenant from `tenant` or `tenantFrom`. */
  onBegin?: (manager: EntityManager, tenant: Tenant) => unknown;
}

/** The options of `TransactionalModule.forExistingApp`. */
export interface ExistingAppOptions<Tenant = unknown>
  extends TransactionalModuleOptions<Tenant>, AdoptionOptions, Wiring {}

/** The options that cannot come from a factory. In `forRootAsync`, write them beside `useFactory`. */
export type TransactionalModuleWiring = Wiring;
