import { Inject, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import pg, { type Pool, type PoolConfig } from 'pg';
import { undecorated } from '../../common/src/index.js';
import { EngineRegistry } from '../../transactions/src/extension.js';

/** Makes a pool from a configuration, and ends those that it made. */
@Injectable()
export class OwnedPools implements OnApplicationShutdown {
  readonly #pools: Pool[] = [];

  constructor(@Inject(EngineRegistry) private readonly registry: EngineRegistry) {}

  from(source: Pool | PoolConfig): Pool {
    if ('connect' in source) return undecorated(source);
    const pool = new pg.Pool(source);
    this.#pools.push(pool);
    return pool;
  }

  async onApplicationShutdown(): Promise<void> {
    // A pool waits for every client that is out, and Nest may call this hook first.
    this.registry.onApplicationShutdown();
    await Promise.all(this.#pools.splice(0).map((pool) => pool.end()));
  }
}
