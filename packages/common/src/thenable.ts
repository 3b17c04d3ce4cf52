export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/**
 * Calls `work`, and starts what it returns in the same async context. The queries of Drizzle, Knex and Prisma run only
 * when their `then` is called, which would otherwise happen in the context of whoever awaits them.
 */
export function callEagerly<T>(work: () => T): T {
  const result = work();
  return isThenable(result) ? (Promise.resolve(result) as T) : result;
}
