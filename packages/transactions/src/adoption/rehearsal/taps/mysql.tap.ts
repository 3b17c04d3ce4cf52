import type { Method } from '../../../../../common/src/index.js';
import type { RehearsedSource } from '../rehearsed-source.js';
import type { Answer } from '../sent.js';
import { type Address, Clients, failingWith } from './clients.js';
import { type Around, ownerOf } from './patches.js';

interface Client {
  readonly config: Address;
  format(sql: string, values: unknown): string;
}

/** A placeholder for a name, or for a whole list of columns. */
const EXPANDS = /\?\?|\b(?:set|where|values)\s*\?/i;

function answerOf(result: unknown, fields: unknown): Answer {
  if (Array.isArray(result)) return { rows: result, fields: fields as Answer['fields'] };
  const { affectedRows, insertId } = Object(result);
  return { count: affectedRows, insertId };
}

/** Shows a rehearsal what the clients of `mysql2` send. The first of `pools` is the primary. */
export function tapMysql(source: RehearsedSource, pools: readonly object[]): void {
  const clients = new Clients<Client>(source, ({ config }) => config);

  const send: Around<Client> = (client, args, proceed) => {
    // A pool hands its client a command, which has the callback in it.
    const command = typeof args[0] === 'string' ? { sql: args[0] } : Object(args[0]);
    const { sql, onResult } = command;
    const caller = clients.callerOn(client);
    if (!caller || typeof sql !== 'string') return proceed();
    const values: unknown = typeof args[1] === 'function' ? command.values : (args[1] ?? command.values);
    const at = args.findLastIndex((argument) => typeof argument === 'function');
    const formatted = EXPANDS.test(sql) ? client.format(sql, values) : undefined;
    // Without a callback, a query gives its rows as events.
    const isStream = at < 0 && !onResult && /^\s*(?:select|with)\b/i.test(sql);
    const settle = source.traffic.sends(caller, { client, sql, values, formatted, isStream });
    const watched = (callback: Method) =>
      clients.callingBack(source.caller, callback, (error, result, fields) => settle(error, answerOf(result, fields)));
    if (onResult) command.onResult = watched(onResult);
    else if (at < 0) settle(undefined);
    return failingWith(settle, () => proceed(at < 0 || onResult ? args : args.with(at, watched(args[at] as Method))));
  };

  clients.tapPools(pools, 'getConnection', (client) => {
    for (const name of ['query', 'execute']) if (name in client) source.patches.wrap(ownerOf(client, name), name, send);
  });
  source.traffic.schema.ask = (sql) =>
    new Promise((resolve, reject) => {
      const answered = (error: unknown, rows: object[]) => (error ? reject(error) : resolve(rows));
      const pool = pools[0] as { query: Method };
      source.as({ isRequest: true }, () => pool.query({ sql, nestTables: false }, answered));
    });
}
