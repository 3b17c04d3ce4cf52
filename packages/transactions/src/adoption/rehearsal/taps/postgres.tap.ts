import type { Method } from '../../../../../common/src/index.js';
import type { RehearsedSource } from '../rehearsed-source.js';
import type { Answer } from '../sent.js';
import { type Address, Clients, failingWith, settling } from './clients.js';
import { ownerOf } from './patches.js';

interface Pool {
  query(sql: string): Promise<{ rows: object[] }>;
}

interface Result {
  readonly command?: string;
  readonly rowCount?: number | null;
  readonly rows?: unknown;
  readonly fields?: Answer['fields'];
}

function answerOf(result: unknown): Answer {
  const { command, rowCount, rows, fields }: Result = Object(result);
  // The rows of a query say nothing of what its WITH clause has changed.
  return { count: command === 'SELECT' ? undefined : (rowCount ?? undefined), rows, fields };
}

/** Shows a rehearsal what the clients of `pg` send. The first of `pools` is the primary. */
export function tapPostgres(source: RehearsedSource, pools: readonly Pool[]): void {
  const clients = new Clients<Address>(source, (client) => client);

  function query(client: Address, args: unknown[], proceed: (args?: unknown[]) => unknown): unknown {
    const config = typeof args[0] === 'string' ? { text: args[0] } : Object(args[0]);
    const { text: sql, values } = config.cursor ?? config;
    const caller = clients.callerOn(client);
    if (!caller || typeof sql !== 'string') return proceed();
    const isStream = typeof config.submit === 'function';
    const settle = source.traffic.sends(caller, {
      client,
      sql,
      values: Array.isArray(args[1]) ? args[1] : values,
      isStream,
    });
    const settled = (error: unknown, result?: unknown) => settle(error, answerOf(result));
    const watched = (callback: unknown) => clients.callingBack(source.caller, callback as Method, settled);
    return failingWith(settle, () => {
      if (isStream) return proceed();
      const at = args.findLastIndex((argument) => typeof argument === 'function');
      if (at > 0) return proceed(args.with(at, watched(args[at])));
      if (typeof config.callback !== 'function') return settling(proceed(), settled);
      return proceed([config, args[1], watched(config.callback)]);
    });
  }

  clients.tapPools(pools, 'connect', (client) => source.patches.wrap(ownerOf(client, 'query'), 'query', query));
  source.traffic.schema.ask = (sql) => source.as({ isRequest: true }, async () => (await pools[0].query(sql)).rows);
}
