const SETTING =
  /\b(set_config|current_setting)\s*\(\s*(?:'([\w$.]+)'(?:::\w+)?\s*[,)]|\$(\d+)(?:::\w+)?\s*[,)])?|\b(?:set(?:\s+local|\s+session)?|reset|show)\s+([\w$"]+(?:\.[\w$"]+)+)/gi;
const COMPUTED_SET = /\bset\s+local\s+[\w."]*(?:%|'\s*\|\|)/i;
const TABLE = /\bcreate\s+(?:\w+\s+){0,2}table\s+(?:if\s+not\s+exists\s+)?(?:pg_temp\.)?("[^"]+"|[\w$]+)([^;]*)/gi;
const ON_COMMIT = /\bon\s+commit\s+(drop|delete)\b/i;
const NAME = /^[\w$]+(?:\.[\w$]+)+$/;

/** Finds, in the catalog, the texts that `Traces` has a use for. Those of extensions would only make it unsure. */
export const TEXTS_SQL = `
  SELECT prosrc AS text FROM pg_proc
  WHERE pronamespace NOT IN ('pg_catalog'::regnamespace, 'information_schema'::regnamespace)
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = pg_proc.oid AND deptype = 'e')
    AND prosrc ~* 'set_config|current_setting|set[[:space:]]+local|on[[:space:]]+commit'
  UNION ALL SELECT pg_get_expr(polqual, polrelid) FROM pg_policy WHERE polqual IS NOT NULL`;

/** What ends with a transaction and is listed nowhere in PostgreSQL, as far as the text of statements shows it. */
export class Traces {
  /** Whether a setting may be changed under a name that no text has. */
  hasUnnamedSettings = false;
  /** What a commit does to a temporary table, by its name. */
  readonly tables = new Map<string, string>();

  /** Gives the names of the custom settings that `text` uses. */
  read(text: string, values?: unknown): string[] {
    for (const [, name, rest] of text.matchAll(TABLE)) {
      const table = name.startsWith('"') ? name.slice(1, -1) : name.toLowerCase();
      const action = ON_COMMIT.exec(rest)?.[1].toLowerCase();
      if (action) this.tables.set(table, action);
      else this.tables.delete(table);
    }
    this.hasUnnamedSettings ||= COMPUTED_SET.test(text);
    const names: string[] = [];
    for (const [, call, literal, position, identifier] of text.matchAll(SETTING)) {
      const name: unknown = literal ?? identifier?.replaceAll('"', '') ?? Object(values)[Number(position) - 1];
      if (typeof name !== 'string') this.hasUnnamedSettings ||= call.toLowerCase() === 'set_config';
      else if (NAME.test(name)) names.push(name.toLowerCase());
    }
    return names;
  }
}
