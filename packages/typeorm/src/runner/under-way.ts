import { type Engine, type EngineView, isRefusal } from '../../../transactions/src/extension.js';

/**
 * Runs a write that TypeORM sends some steps after it was called, so that the commit waits for it even if nobody else
 * does. With `hasCallbacks`, subscribers or listeners may do work of their own on the way.
 */
export async function underWay<T>(
  view: EngineView<Engine>,
  name: string,
  hasCallbacks: boolean,
  call: () => Promise<T>,
): Promise<T> {
  const done = hasCallbacks ? undefined : view.expect(name);
  const site = {};
  Error.captureStackTrace(site, underWay);
  try {
    return await (hasCallbacks ? view.underWay(name, call) : call());
  } catch (error) {
    // Nobody may be awaiting the call, and then nothing else says where it was made.
    if (isRefusal(error)) error.stack += `\nThe call was made${String(Object(site).stack).replace(/^.*/, '')}`;
    throw error;
  } finally {
    done?.();
  }
}
