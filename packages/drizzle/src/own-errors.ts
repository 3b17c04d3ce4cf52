import { ExecutionError } from '../../common/src/index.js';
import type { PreparedQuery } from './internals.js';

const stockOf = (query: PreparedQuery): Required<PreparedQuery> => Object.getPrototypeOf(query);

/** Drizzle wraps every failure of a statement, and a filter would then miss the errors of this package. */
export function withOwnErrors(query: PreparedQuery): PreparedQuery {
  if (query.queryWithCache) return Object.assign(query, { queryWithCache });
  return Object.assign(query, query.iterator ? { execute, iterator } : { execute });
}

function queryWithCache(this: PreparedQuery, ...args: unknown[]): Promise<unknown> {
  return stockOf(this).queryWithCache.apply(this, args).catch(unwrap);
}

function execute(this: PreparedQuery, ...args: unknown[]): Promise<unknown> {
  return stockOf(this).execute.apply(this, args).catch(unwrap);
}

async function* iterator(this: PreparedQuery, ...args: unknown[]): AsyncIterable<unknown> {
  try {
    yield* stockOf(this).iterator.apply(this, args);
  } catch (error) {
    unwrap(error as Error);
  }
}

function unwrap(error: Error): never {
  throw error?.cause instanceof ExecutionError && 'query' in error ? error.cause : error;
}
