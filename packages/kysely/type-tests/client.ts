import { Kysely, MysqlDialect, PostgresDialect } from 'kysely';
import { transactional } from 'nest-execution/kysely';
import type { TransactionalPool as MysqlPool } from 'nest-execution/mysql2';
import type { TransactionalPool } from 'nest-execution/pg';

type Same<One, Other> = (<T>() => T extends One ? 1 : 2) extends <T>() => T extends Other ? 1 : 2 ? true : false;

declare const pool: TransactionalPool;
declare const mysqlPool: MysqlPool;

interface Tables {
  item: { id: number };
}

const db = transactional(new Kysely<Tables>({ dialect: new PostgresDialect({ pool }) }));
export const keepsItsType: Same<typeof db, Kysely<Tables>> = true;

export class Database extends Kysely<Tables> {
  constructor() {
    super({ dialect: new MysqlDialect({ pool: mysqlPool }) });
    transactional(this);
  }
}

// @ts-expect-error: there is no such table.
db.selectFrom('other');

// @ts-expect-error: a pool is not a client.
transactional(pool);
