import type { TransactionDriver } from '../driver.interface.js';

type Dialect = TransactionDriver['dialect'];

const COMMENT = String.raw`--[^\n\r]*|/\*[^]*?\*/`;

// Comments, strings and quoted names, in which a keyword or a semicolon means nothing.
const OPAQUE = {
  postgres: new RegExp(
    String.raw`${COMMENT}|\bE'(?:[^'\\]|\\[^]|'')*'|'[^']*'|"[^"]*"|(?<![\w$])(\$(?:[a-z_]\w*)?\$)[^]*?\1`,
    'gi',
  ),
  // MySQL runs what stands in /*! ... */, so only the marker is dropped.
  mysql: /\/\*M?!\d*|(?:--\s|#)[^\n]*|\/\*[^]*?\*\/|'[^'\\]*(?:\\[^][^'\\]*)*'|"[^"\\]*(?:\\[^][^"\\]*)*"|`[^`]*`/g,
  sqlite: new RegExp(`${COMMENT}|'[^']*'|"[^"]*"|\`[^\`]*\`|\\[[^\\]]*\\]`, 'g'),
};

const PLAIN = /^\s*(?:select|insert|update|delete|with)\b/i;
const CONTROL =
  /^(?:begin(?!\s+not\s+atomic)|start\s+transaction|commit|end|rollback|abort|savepoint|release|prepare\s+transaction|xa)\b/i;
const IMPLICIT_COMMIT =
  /^(?:(?:create|drop)(?!\s+(?:or\s+replace\s+)?temporary\b)|alter|rename|truncate|grant|revoke|lock|unlock|flush|reset|optimize|repair|check|analyze\s+(?:\w+\s+)?table|set\s[^]*\b(?:autocommit|password)\s*(?::?=|for))(?!\w)/i;
const ROUTINE = /^(?:create\b[^]*\bbegin|begin\s+not\s+atomic)\b/i;
const READ = /^[(\s]*(?:select|with|show|explain|describe|values|table)\b/i;
const WRITE = /\b(?:insert(?!\s*\()|update|delete|merge|into|create)\b/i;
const CALL = /([\w$]+)\s*\(/g;
const HARMLESS_CALLS = new Set(
  (
    'select from join on where having and or not in any all exists as by over filter using values distinct when then ' +
    'else union between like ilike limit offset cast coalesce nullif count sum avg min max lower upper concat'
  ).split(' '),
);

function statementsOf(sql: string, dialect: Dialect): string[] {
  return sql
    .replace(OPAQUE[dialect ?? 'postgres'], (text) => (/^[-/#]/.test(text) ? ' ' : ' _ '))
    .split(';')
    .map((statement) => statement.trim())
    .filter((statement) => statement !== '');
}

/** Whether `sql` would begin or end a transaction or savepoint behind the engine's back, and how. */
export function controlIn(sql: string, dialect: Dialect): 'explicit' | 'implicit' | undefined {
  if (PLAIN.test(sql) && !sql.includes(';')) return undefined;
  let inRoutine = false;
  for (const statement of statementsOf(sql, dialect)) {
    if (CONTROL.test(statement) && !(inRoutine && /^(?:begin|end)\b/i.test(statement))) return 'explicit';
    if (dialect === 'mysql' && IMPLICIT_COMMIT.test(statement)) return 'implicit';
    if (dialect !== 'mysql' && /^end$/i.test(statement)) inRoutine = false;
    inRoutine ||= ROUTINE.test(statement);
  }
  return undefined;
}

/** What `sql` does to the data. A query that calls a function is `unsure`: only the database can tell. */
export function effectOf(sql: string, dialect: Dialect): 'read' | 'write' | 'unsure' {
  let effect: 'read' | 'unsure' = 'read';
  for (const statement of statementsOf(sql, dialect)) {
    if (!READ.test(statement) || WRITE.test(statement)) return 'write';
    for (const [, name] of statement.matchAll(CALL)) {
      if (!HARMLESS_CALLS.has(name.toLowerCase())) effect = 'unsure';
    }
  }
  return effect;
}

/** A quick test for the queries that an ORM writes: columns from a table. */
export function isPlainRead(sql: string): boolean {
  return /^\s*select\s[^(;]*?\sfrom\s+[^(;\s]+(?:\s[^;]*)?$/i.test(sql);
}
