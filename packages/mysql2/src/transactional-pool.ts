import { Inject, type InjectionToken } from '@nestjs/common';
import type { Pool } from 'mysql2';
import { Shared } from '../../common/src/index.js';
import { poolToken } from '../../transactions/src/drivers/index.js';
import { MysqlStandIn } from './mysql-stand-in.js';

/** As Knex's types ask of a pool, which those of mysql2 do not meet. */
interface Ending {
  end(callback?: (error?: Error) => void): void;
}

/**
 * Takes the place of a `mysql2` pool, and runs each statement in the current transaction. A handler that reaches it gets
 * one. `promise()` gives its promise form.
 */
@Shared('mysql2.TransactionalPool')
export class TransactionalPool extends (MysqlStandIn as unknown as new (madeByTheModule: never) => Pool & Ending) {}

/** The token of the `TransactionalPool` of a data source. For the default one it is the class. */
export function getTransactionalPoolToken(dataSource?: string): InjectionToken {
  return poolToken(TransactionalPool, dataSource);
}

/** Injects the `TransactionalPool` of a data source. */
export function InjectTransactionalPool(dataSource?: string): PropertyDecorator & ParameterDecorator {
  return Inject(getTransactionalPoolToken(dataSource));
}
