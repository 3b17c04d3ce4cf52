import type { TransactionalPool as MysqlPool } from 'nest-execution/mysql2';
import type { TransactionalPool } from 'nest-execution/pg';
import { prismaAdapter, transactional } from 'nest-execution/prisma';
import { PrismaClient } from '../../../sample/prisma/src/generated/client.js';

type Same<One, Other> = (<T>() => T extends One ? 1 : 2) extends <T>() => T extends Other ? 1 : 2 ? true : false;

declare const pool: TransactionalPool;
declare const mysqlPool: MysqlPool;

const plain = new PrismaClient({
  adapter: prismaAdapter(pool, { schema: 'sales' }),
  omit: { booking: { guest: true } },
});
const db = transactional(plain);
export const keepsItsType: Same<typeof db, typeof plain> = true;

const extended = plain.$extends({ client: { answer: () => 42 } });
export const wrapped = transactional(extended);
export const keepsItsExtensions: Same<typeof wrapped, typeof extended> = true;

export class PrismaService extends PrismaClient {
  constructor() {
    super({ adapter: prismaAdapter(mysqlPool) });
    transactional(this);
  }
}

// @ts-expect-error: the field is omitted.
void db.booking.findFirstOrThrow().then(({ guest }) => guest);

// @ts-expect-error: there is no such option.
prismaAdapter(pool, { shema: 'sales' });

// @ts-expect-error: a pool is not a client.
transactional(pool);
