/** What a driver gives to the connection that it makes from a client. */
export interface ConnectionHooks {
  /** Gives the client back to its pool, or ends it. */
  release(discard: boolean): void;
  /** Absent for a client that someone else owns. */
  onLost?(cause: unknown): void;
  /** Whether a replica was asked for, where a refused write says nothing against the connection. */
  readonly replica?: boolean;
  /** For how many milliseconds to wait for a client that someone else has left busy. */
  readonly timeout?: number;
  /** Hears of a statement that controls the transaction. What it returns hears of the answer. */
  onControl?(sql: string): ((error?: unknown) => void) | undefined | void;
  /** Puts the error of such a statement in the library's own class. */
  mapError?(error: unknown, sql: string): unknown;
}

/** Sends a statement that controls the transaction, with the hooks looking on. */
export function sendControl<T>(hooks: ConnectionHooks, sql: string, send: () => Promise<T>): Promise<T> {
  const answered = hooks.onControl?.(sql);
  if (!answered && !hooks.mapError) return send();
  return send().then(
    (result) => {
      answered?.();
      return result;
    },
    (error: unknown) => {
      answered?.(error);
      throw hooks.mapError?.(error, sql) ?? error;
    },
  );
}
