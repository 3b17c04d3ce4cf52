import { ForbiddenException, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { DataSource } from 'typeorm';
import { Note } from '../notes/note.entity.js';

/** The URL of each tenant's database. Several tenants may have the same one. */
export type Directory = ReadonlyMap<string, string>;

/** One pool for each database. */
export class TenantDatabases implements OnModuleInit, OnApplicationShutdown {
  readonly #byUrl = new Map<string | undefined, DataSource>();

  constructor(private readonly directory: Directory) {}

  of(tenant: string): DataSource {
    const source = this.#byUrl.get(this.directory.get(tenant));
    if (!source) throw new ForbiddenException(`The tenant "${tenant}" has no database.`);
    return source;
  }

  async onModuleInit(): Promise<void> {
    try {
      for (const url of new Set(this.directory.values())) {
        const source = await new DataSource({ type: 'postgres', url, entities: [Note], poolSize: 4 }).initialize();
        this.#byUrl.set(url, source);
        await checkRowSecurity(source);
      }
    } catch (error) {
      await this.onApplicationShutdown();
      throw error;
    }
  }

  async onApplicationShutdown(): Promise<void> {
    const sources = [...this.#byUrl.values()];
    this.#byUrl.clear();
    await Promise.all(sources.map((source) => source.destroy()));
  }
}

/** PostgreSQL silently skips the policies for a superuser, a role with BYPASSRLS and the owner of the table. */
async function checkRowSecurity(source: DataSource): Promise<void> {
  for (const { tableName } of source.entityMetadatas) {
    const [{ active, role }] = await source.query('SELECT row_security_active($1) AS active, current_user AS role', [
      tableName,
    ]);
    if (active) continue;
    throw new Error(
      `Row-level security on ${tableName} does not bind the role ${role}, so tenants would see each other's rows.\n` +
        'Enable it, and connect as a role that is no superuser, has no BYPASSRLS and does not own the table.',
    );
  }
}
