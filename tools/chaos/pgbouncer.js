import { existsSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { freePort, launchServer } from '../support/processes.js';
import { pathFolders } from '../support/programs.js';
import { serverWorkspace } from '../support/workspace.js';

/** The path of PgBouncer, where it is installed. Debian puts it outside an ordinary user's PATH. */
export function findPgBouncer() {
  const folders = [...pathFolders(), '/usr/sbin'];
  return folders.map((folder) => path.join(folder, 'pgbouncer')).find((file) => existsSync(file));
}

/** Starts a PgBouncer in transaction mode in front of an embedded PostgreSQL. */
export async function startPgBouncer(postgres) {
  const { folder, options, remove } = serverWorkspace('pgbouncer');
  const port = await freePort();
  const config = path.join(folder, 'pgbouncer.ini');
  // Fewer server connections than the two banks have clients, so that they really are shared.
  const settings = `[databases]
postgres = host=127.0.0.1 port=${postgres.port} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 8
server_login_retry = 1
`;
  writeFileSync(config, settings, { mode: 0o644 });
  const server = await launchServer(findPgBouncer(), [config], { ...options, ready: /process up/ });
  return {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    stop: () => server.stop('SIGKILL').then(remove),
  };
}
