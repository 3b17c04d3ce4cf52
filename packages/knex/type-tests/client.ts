import knex from 'knex';
import { transactional } from 'nest-execution/knex';
import type { TransactionalPool as MysqlPool } from 'nest-execution/mysql2';
import type { TransactionalPool } from 'nest-execution/pg';

type Same<One, Other> = (<T>() => T extends One ? 1 : 2) extends <T>() => T extends Other ? 1 : 2 ? true : false;

declare const pool: TransactionalPool;
declare const mysqlPool: MysqlPool;

const plain = knex<{ id: number }>({ client: 'pg', connectionPool: pool });
export const db = transactional(plain);
export const keepsItsType: Same<typeof db, typeof plain> = true;

transactional(knex({ client: 'mysql2', connectionPool: mysqlPool }));

// @ts-expect-error: a pool is not a client.
transactional(pool);
