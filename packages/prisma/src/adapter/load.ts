import { InvalidUsageError } from '../../../common/src/index.js';

/** Loads the adapter for the server in use. An application has no reason to install the other. */
export async function loadAdapter<T>(name: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    if (!String(Object(cause).code).endsWith('MODULE_NOT_FOUND')) throw cause;
    throw new InvalidUsageError(`prismaAdapter() needs ${name} for this pool.\nRun: npm install ${name}`, { cause });
  }
}
