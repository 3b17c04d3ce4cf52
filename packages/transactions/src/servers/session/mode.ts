import { type Dialect, scanInMode, type Statement } from '../../sql/statement.js';
import { quote, UnsupportedOperationError } from '../../transaction.errors.js';

const FIX = 'Pass the text as a parameter of a prepared statement, or write a quote in it as two quotes.';

/** Refuses a statement that does more than it seemed to, where a backslash escapes within the quotes `escapesIn`. */
export function refuseInMode(statement: Statement, dialect: Dialect, escapesIn: string): void {
  const { control, effect } = scanInMode(statement.sql, dialect, escapesIn);
  const endsTransaction = control !== undefined && control !== statement.control;
  if (!endsTransaction && (effect !== 'write' || statement.effect === 'write')) return;
  const setting = dialect === 'mysql' ? 'sql_mode' : 'standard_conforming_strings';
  throw new UnsupportedOperationError(
    `Cannot run ${quote(statement.sql)}: under this session's ${setting}, a quote in it ends where it does not seem ` +
      `to, and what follows would ${endsTransaction ? 'end the transaction' : 'write'}.\n${FIX}`,
  );
}

/** For a session whose mode cannot be asked. */
export function refuseInAnyMode({ sql, control, worstControl }: Statement): void {
  if (control === worstControl) return;
  throw new UnsupportedOperationError(
    `Cannot run ${quote(sql)}: the server's settings decide where a quote in it ends, and what follows might ` +
      `end the transaction.\n${FIX}`,
  );
}
