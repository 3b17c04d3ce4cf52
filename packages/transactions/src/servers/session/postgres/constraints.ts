import { executeEachSql, OWN_LOCKS, trialSql } from './query.js';

/** For the constraints that are deferred by default and pass `filter`, the command that gives them `mode`. */
function setModeSql(mode: string, filter: string): string {
  return `
    SELECT 'SET CONSTRAINTS ' || pg_catalog.string_agg(name, ', ') || ' ${mode}' FROM (
      SELECT DISTINCT pg_catalog.format('%s.%I', connamespace::regnamespace, conname) AS name
      FROM pg_catalog.pg_constraint one
      WHERE condeferred AND ${filter} AND pg_catalog.has_schema_privilege(connamespace, 'USAGE')
        AND NOT pg_catalog.pg_is_other_temp_schema(connamespace)
        AND NOT EXISTS (SELECT FROM pg_catalog.pg_constraint
          WHERE conname = one.conname AND connamespace = one.connamespace AND NOT condeferrable)
    ) AS deferred HAVING pg_catalog.count(*) > 0`;
}

const ON_WRITTEN_TABLES = `oid = ANY (ARRAY(SELECT tgconstraint FROM pg_catalog.pg_trigger
  WHERE tgrelid = ANY (ARRAY(SELECT relation FROM ${OWN_LOCKS} AND mode = 'RowExclusiveLock'))))`;

export const HAS_DEFERRED_SQL = 'SELECT (EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE condeferred))::text';

/** Throws if a deferred constraint is broken. Every check stays pending, and so runs again at the commit. */
export const CHECK_SQL = trialSql('SET CONSTRAINTS ALL IMMEDIATE');

/** Runs the pending checks and triggers for good, while the settings that they may rest on still hold. */
export const SETTLE_SQL = executeEachSql(`
  SELECT pg_catalog.unnest(ARRAY[opening || 'IMMEDIATE', opening || 'DEFERRED'])
  FROM (${setModeSql('', ON_WRITTEN_TABLES)}) AS openings (opening)`);

/** The same for all constraints, after which each has the mode that it was declared with. */
export const RESET_SQL = `SET CONSTRAINTS ALL IMMEDIATE; ${executeEachSql(setModeSql('DEFERRED', 'true'))}`;
