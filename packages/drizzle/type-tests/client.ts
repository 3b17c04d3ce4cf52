import { drizzle as onMysql } from 'drizzle-orm/mysql2';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { transactional } from 'nest-execution/drizzle';
import type { TransactionalPool as MysqlPool } from 'nest-execution/mysql2';
import type { TransactionalPool } from 'nest-execution/pg';

type Same<One, Other> = (<T>() => T extends One ? 1 : 2) extends <T>() => T extends Other ? 1 : 2 ? true : false;

declare const pool: TransactionalPool;
declare const mysqlPool: MysqlPool;

const plain = drizzle(pool, { schema: { item: pgTable('item', { id: integer().primaryKey() }) } });
const db = transactional(plain);
export const keepsItsType: Same<typeof db, typeof plain> = true;
export const rows: Promise<{ id: number }[]> = db.query.item.findMany();

const plainMysql = onMysql({ client: mysqlPool });
export const mysql = transactional(plainMysql);
export const keepsItsTypeOnMysql: Same<typeof mysql, typeof plainMysql> = true;

// @ts-expect-error: there is no such table.
void db.query.other;

// @ts-expect-error: a pool is not a client.
transactional(pool);
