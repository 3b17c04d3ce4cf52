import type { Dialect } from '../../../sql/statement.js';
import type { LoopTurn } from '../event-loop.js';
import type { Run } from '../run.js';
import type { Schema } from '../schema.js';
import type { Done, Sent } from '../sent.js';

/** What a hazard may know of the data source. */
export interface Database {
  readonly dialect: Dialect;
  readonly schema: Schema;
}

/** Looks for one way in which a transaction would harm a handler, and notes it on the run. */
export interface Hazard {
  /** For a statement that would be a part of the run's transaction. */
  sends?(run: Run, sent: Sent): void;
  /** The same once it has succeeded, before the run lists it. The run may have ended. */
  done?(run: Run, done: Done): void;
  /** For a statement that no request waits for, as of a job or a timer. It asked for its connection in `turn`. */
  doneInBackground?(done: Done, turn: LoopTurn, run: Run | undefined): void;
  ended?(run: Run, failure: { readonly error: unknown } | undefined): void;
}
