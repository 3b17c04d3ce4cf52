// What the drivers give for the commands that the engine carries out in the server's place.
import type { Server } from '../sender.js';

const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;

/** `tag` is PostgreSQL's name for the command. */
export function answerOf(server: Server, tag: string, isInTransaction: boolean): unknown {
  if (server === 'postgres') return { command: tag, rowCount: null, oid: null, rows: [], fields: [] };
  const serverStatus = AUTOCOMMIT | (isInTransaction ? IN_TRANSACTION : 0);
  const header = {
    fieldCount: 0,
    affectedRows: 0,
    insertId: 0,
    info: '',
    serverStatus,
    warningStatus: 0,
    changedRows: 0,
  };
  return [header, undefined];
}

export function unknownSavepoint(server: Server, name: string): Error {
  return server === 'postgres'
    ? Object.assign(new Error(`savepoint "${name}" does not exist`), { severity: 'ERROR', code: '3B001' })
    : Object.assign(new Error(`SAVEPOINT ${name} does not exist`), {
        code: 'ER_SP_DOES_NOT_EXIST',
        errno: 1305,
        sqlState: '42000',
      });
}

/** It has the class of the `cause`, which is pg's for the errors of the server. */
export function inFailedTransaction(cause: Error): Error {
  const error = new Error('current transaction is aborted, commands ignored until end of transaction block', { cause });
  return Object.setPrototypeOf(
    Object.assign(error, { severity: 'ERROR', code: '25P02' }),
    Object.getPrototypeOf(cause),
  );
}

/** For a write that the engine has refused before the server could. */
export function inReadOnlyTransaction(server: Server, cause: Error): Error {
  const fields =
    server === 'postgres'
      ? { severity: 'ERROR', code: '25006' }
      : { code: 'ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION', errno: 1792, sqlState: '25006' };
  return Object.assign(new Error(cause.message, { cause }), fields);
}
