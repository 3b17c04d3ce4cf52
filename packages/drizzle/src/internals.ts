// What this package relies on in Drizzle, which has the same shape for both servers.
export const SUPPORTED = '^0.45.0';

export type Work = (transaction: Database) => unknown;

export interface Config {
  isolationLevel?: string;
  accessMode?: string;
  deferrable?: boolean;
  withConsistentSnapshot?: boolean;
}

export interface PreparedQuery {
  queryWithCache(...args: unknown[]): Promise<unknown>;
}

export interface Session {
  readonly client: unknown;
  readonly dialect: unknown;
  prepareQuery(...args: unknown[]): PreparedQuery;
  transaction(work: Work, config?: Config): Promise<unknown>;
}

export interface Database {
  readonly session: Session;
  readonly _: object;
  readonly query: Record<string, object>;
  readonly schema?: unknown;
  readonly mode?: unknown;
  transaction(work: Work, config?: Config): Promise<unknown>;
}
