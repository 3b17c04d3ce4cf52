import type { Statement } from '../../sql/statement.js';
import { quote, UnsupportedOperationError } from '../../transaction.errors.js';
import type { Send } from '../sender.js';

interface Counter {
  readonly writes: number;
}

/** Keeps a borrowed client from being told the last id or row count of someone else who shares its transaction's session. */
export class LastResults {
  #transaction: Counter | undefined;
  /** The transaction's count of writes after this client's latest statement. Absent until it has written. */
  #writes: number | undefined;
  #mayHaveOtherId = false;

  /** The check is made when it is the statement's turn, as others may get in ahead of it until then. */
  guard<T>(transaction: Counter, { effect, traces, sql }: Statement, send: Send<T>): Send<T> {
    if (transaction !== this.#transaction) [this.#writes, this.#mayHaveOtherId] = [undefined, false];
    this.#transaction = transaction;
    return (connection) => {
      const { writes } = transaction;
      const isOvertaken = this.#writes !== undefined && writes - (effect === 'read' ? 0 : 1) > this.#writes;
      if (effect !== 'read' || this.#writes !== undefined) this.#writes = writes;
      this.#mayHaveOtherId ||= isOvertaken;
      if ((traces.asksLastId && this.#mayHaveOtherId) || (traces.asksRowCount && isOvertaken)) throw overtaken(sql);
      if (!this.#mayHaveOtherId || effect !== 'write') return send(connection);
      return send(connection).then((answer) => {
        // Only MySQL says whether a statement has made a new id.
        if (Number(Object(answer)[0]?.insertId) > 0) this.#mayHaveOtherId = false;
        return answer;
      });
    };
  }
}

function overtaken(sql: string): Error {
  return new UnsupportedOperationError(
    `Cannot run ${quote(sql)}: other code has written in the same transaction since this client did, and the answer ` +
      'could be about that write.\nUse RETURNING, or the insertId and affectedRows of the result, or put BEGIN and ' +
      'COMMIT around both statements.',
  );
}
