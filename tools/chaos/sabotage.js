// Loaded into a bank process by `--break`: it breaks one guarantee below the library, to show that the audit notices.
import pg from 'pg';

const EVERY = 10;
const { query } = pg.Client.prototype;
const swap = { rollback: ['ROLLBACK', 'COMMIT'], commit: ['COMMIT', 'ROLLBACK'] }[process.env.CHAOS_BREAK];
let seen = 0;

pg.Client.prototype.query = function (statement, ...rest) {
  const [asked, sent] = swap;
  if ((statement?.text ?? statement) !== asked || ++seen % EVERY !== 0) return query.call(this, statement, ...rest);
  return query.call(this, sent).then((result) => Object.assign(result, { command: asked }));
};
