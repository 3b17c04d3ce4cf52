import { type DynamicModule, Module } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { executionProvider } from 'nest-execution';
import { TransactionalModule } from 'nest-execution/typeorm';
import type { User } from '../auth/sessions.service.js';
import { type Directory, TenantDatabases } from './tenant-databases.service.js';

const TENANT = Symbol('TENANT');
const TENANT_DATA_SOURCE = Symbol('TENANT_DATA_SOURCE');

@Module({
  providers: [
    // It opens after the guards, so the user is known. Nothing else in the request has a say.
    executionProvider({
      provide: TENANT,
      inject: [REQUEST],
      useExecution: (next, request: { user: User }) => next(request.user.tenant),
    }),
    {
      provide: TENANT_DATA_SOURCE,
      inject: [TenantDatabases, TENANT],
      useFactory: (databases: TenantDatabases, tenant: string) => databases.of(tenant),
    },
  ],
  exports: [TENANT, TENANT_DATA_SOURCE],
})
class TenantModule {}

/** Ties every transactional repository of the application to the tenant of the current user. */
export function tenancyModule(directory: Directory): DynamicModule {
  const databases = { provide: TenantDatabases, useFactory: () => new TenantDatabases(directory) };
  return TransactionalModule.forRoot({
    imports: [{ module: TenantModule, providers: [databases] }],
    // Picks the database.
    dataSourceFrom: TENANT_DATA_SOURCE,
    // Picks the rows. With `true` the setting ends with the transaction, so a pooled connection keeps no tenant.
    tenantFrom: TENANT,
    onBegin: (manager, tenant: string) => manager.query(`SELECT set_config('app.tenant', $1, true)`, [tenant]),
  });
}
