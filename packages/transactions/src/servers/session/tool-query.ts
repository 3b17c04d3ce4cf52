import type { DriverConnection } from '../../driver.interface.js';

interface Queryable {
  query(query: object, values?: unknown): Promise<unknown>;
}

/** Sends a query of these tools through a connection of one of this repository's drivers. */
export function sendToolQuery<Result>(connection: DriverConnection, query: object, values: unknown): Promise<Result> {
  return (connection as DriverConnection & Queryable).query({ ...query, isToolQuery: true }, values) as Promise<Result>;
}

/** Lets whatever watches a connection tell these queries from the application's. */
export function isToolQuery(query: unknown): boolean {
  return Object(query).isToolQuery === true;
}
