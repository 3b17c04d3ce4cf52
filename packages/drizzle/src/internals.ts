// What this package relies on in Drizzle, which has the same shape for both servers.
export const SUPPORTED = '^0.45.0 || ^1.0.0-rc.6';

export type Work = (transaction: Database) => unknown;

export interface Config {
  isolationLevel?: string;
  accessMode?: string;
  deferrable?: boolean;
  withConsistentSnapshot?: boolean;
  /** From 1.0. */
  snapshot?: string;
}

/** Drizzle wraps errors in `queryWithCache` before 1.0, and in the other two from then on. */
export interface PreparedQuery {
  queryWithCache?(...args: unknown[]): Promise<unknown>;
  execute(...args: unknown[]): Promise<unknown>;
  iterator?(...args: unknown[]): AsyncIterable<unknown>;
}

export interface Session {
  readonly client: unknown;
  prepareQuery(...args: unknown[]): PreparedQuery;
  transaction(work: Work, config?: Config): Promise<unknown>;
}

export interface Database {
  readonly session: Session;
  readonly _: object;
  readonly query: Record<string, object>;
  setTransaction(config: Config): Promise<unknown>;
  transaction(work: Work, config?: Config): Promise<unknown>;
}
