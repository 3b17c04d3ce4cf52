import { getEngineToken } from 'nest-execution/transactions';
import { closeAfterTest } from '../../support/app.js';

export const PLAIN = { isolation: undefined, readOnly: false, timeout: undefined };

/** The backends that have a driver of their own. The other libraries share those of pg and mysql2. */
export const driversOf =
  (...kinds) =>
  ({ kind, isLibrary }) =>
    kinds.includes(kind) && !isLibrary;

/** A connection as the engine gets it from the application's driver, until the test ends. */
export async function connectionOf(app, { replica = false } = {}) {
  let driver;
  app.get(getEngineToken()).wrapDriver((real) => (driver = real));
  // The engine wraps its driver only when it needs it.
  await app.get(getEngineToken()).execute('SELECT 1', (connection) => connection.query('SELECT 1'));
  const connection = await driver.connect({ replica, onLost() {} });
  let release = connection.release.bind(connection);
  connection.release = (discard) => {
    release(discard);
    release = () => {};
  };
  closeAfterTest({ close: () => connection.release(true) });
  return connection;
}
