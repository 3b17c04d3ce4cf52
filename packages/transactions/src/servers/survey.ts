import type { IsolationLevel } from '../options/transaction-options.interface.js';
import type { Survey } from '../server-connection.interface.js';

/** For how many milliseconds the catalog's word is relied on. Nothing tells a client of another's migration. */
export const CATALOG_LIFETIME = 5000;

/** PostgreSQL numbers its own objects below this. */
const FIRST_USER_OID = 16384;

// Each part goes by an index, so the number of tables does not matter. Names count across schemas, since the search
// path may differ from one connection to the next.
const POSTGRES_RELATIONS = `
  SELECT pg_catalog.json_object_agg(relname, kind) FROM (
    SELECT relname, CASE
      WHEN pg_catalog.bool_or(relkind NOT IN ('r', 'p', 'm') OR relpersistence = 't') THEN 'other'
      WHEN pg_catalog.bool_or(relrowsecurity) THEN 'secured' ELSE 'plain' END AS kind
    FROM pg_catalog.pg_class
    WHERE relname = ANY ($1::name[]) AND relkind IN ('r', 'p', 'm', 'v', 'f', 'S')
    GROUP BY relname) AS relations`;

// The ways to call a function that a text does not show: an operator, a cast, the check of a domain, a function of a
// row that is written as its column, and an overload of a function that is known to be pure.
const POSTGRES_HIDDEN_CALLS = `
  SELECT FROM pg_catalog.pg_proc f WHERE f.oid IN (
    SELECT oprcode::oid FROM pg_catalog.pg_operator WHERE oid >= ${FIRST_USER_OID}
    UNION ALL SELECT castfunc FROM pg_catalog.pg_cast WHERE oid >= ${FIRST_USER_OID}
    UNION ALL SELECT refobjid FROM pg_catalog.pg_constraint c JOIN pg_catalog.pg_depend ON objid = c.oid
      WHERE contypid >= ${FIRST_USER_OID} AND classid = 'pg_catalog.pg_constraint'::regclass
  ) AND provolatile = 'v'
  UNION ALL SELECT FROM pg_catalog.pg_proc f
  WHERE f.oid >= ${FIRST_USER_OID} AND provolatile = 'v' AND probin IS NULL AND (
    pronargs - pronargdefaults <= 1 AND (SELECT typtype FROM pg_catalog.pg_type WHERE oid = proargtypes[0]) = 'c'
    OR (SELECT true FROM pg_catalog.pg_proc WHERE proname = f.proname AND oid < ${FIRST_USER_OID} LIMIT 1))`;

const POSTGRES_SURVEY = `
  SELECT pg_catalog.json_build_array(pg_catalog.current_setting('default_transaction_isolation'),
    (${POSTGRES_RELATIONS}), EXISTS (${POSTGRES_HIDDEN_CALLS}))::text AS survey`;

type PostgresAnswer = [isolation: string, kinds: Record<string, 'plain' | 'secured' | 'other'> | null, boolean];

export async function surveyPostgres(
  query: (sql: string, values: unknown[]) => Promise<{ rows: Record<string, string>[] }>,
  relations: readonly string[],
): Promise<Survey> {
  const { rows } = await query(POSTGRES_SURVEY, [relations]);
  const [isolation, found, needsGuard]: PostgresAnswer = JSON.parse(rows[0].survey);
  const kinds = Object.entries(found ?? {});
  return {
    isolation: isolation.toUpperCase() as IsolationLevel,
    isPlain: new Map(kinds.map(([name, kind]) => [name, kind === 'plain'])),
    isPlainWithSettings: new Set(kinds.filter(([, kind]) => kind === 'secured').map(([name]) => name)),
    needsGuard,
    lifetime: CATALOG_LIFETIME,
  };
}

const MYSQL_LEVEL = "SHOW SESSION VARIABLES WHERE variable_name IN ('transaction_isolation', 'tx_isolation')";
const NAMES_PER_QUERY = 50;

/** MariaDB looks a name up only when it is compared with one constant. For IN or OR it opens every table. */
function mysqlLookUp(name: string): string {
  // In hexadecimal, as quoting depends on the server's mode.
  const literal = `_utf8mb4 x'${Buffer.from(name).toString('hex')}'`;
  return `SELECT table_name FROM information_schema.tables WHERE table_name = ${literal} AND table_type <> 'BASE TABLE'`;
}

export async function surveyMysql(
  rowsOf: (sql: string) => Promise<string[][]>,
  relations: readonly string[],
): Promise<Survey> {
  const [level] = await rowsOf(MYSQL_LEVEL);
  const others = new Set<string>();
  for (let at = 0; at < relations.length; at += NAMES_PER_QUERY) {
    const lookUps = relations.slice(at, at + NAMES_PER_QUERY).map(mysqlLookUp);
    for (const [name] of await rowsOf(lookUps.join(' UNION ALL '))) others.add(name.toLowerCase());
  }
  return {
    isolation: level?.[1].replace('-', ' ') as IsolationLevel | undefined,
    isPlain: new Map(relations.map((name) => [name, !others.has(name.toLowerCase())])),
    needsGuard: false,
    lifetime: CATALOG_LIFETIME,
  };
}
