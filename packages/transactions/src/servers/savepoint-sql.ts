const COMMANDS = { create: 'SAVEPOINT', release: 'RELEASE SAVEPOINT', rollback: 'ROLLBACK TO SAVEPOINT' };

/** Standard SQL for savepoints. The engine makes the names, so they need no quoting. */
export function savepointSql(action: keyof typeof COMMANDS, name: string): string {
  return `${COMMANDS[action]} ${name}`;
}
