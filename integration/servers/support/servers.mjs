// Runs the servers of one set-up for the process that forked this one, until that disconnects.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { startPostgres } from '../../../tools/postgres/embedded-postgres.js';
import { freePort, launchServer } from '../../../tools/support/processes.js';
import { serverWorkspace } from '../../../tools/support/workspace.js';

const [setUp, program] = process.argv.slice(2);
const stops = [];

async function standby() {
  const primary = await startPostgres({ fsync: 'off', max_connections: 50 });
  stops.push(primary.stop);
  return { url: primary.url, replicaUrl: await primary.addStandby() };
}

async function pgpool() {
  const { url, replicaUrl } = await standby();
  const { folder, options } = serverWorkspace('pgpool');
  const port = await freePort();
  // The primary's weight of 0 sends every read that Pgpool-II takes for harmless to the standby.
  const backends = [url, replicaUrl].map(
    (backend, at) => `backend_hostname${at} = '127.0.0.1'
backend_port${at} = ${new URL(backend).port}
backend_weight${at} = ${at}`,
  );
  const settings = `backend_clustering_mode = 'streaming_replication'
listen_addresses = '127.0.0.1'
port = ${port}
pcp_listen_addresses = ''
pcp_port = ${await freePort()}
socket_dir = '${folder}'
pcp_socket_dir = '${folder}'
pid_file_name = '${folder}/pgpool.pid'
logdir = '${folder}'
pool_passwd = ''
num_init_children = 8
max_pool = 1
sr_check_user = 'postgres'
${backends.join('\n')}
`;
  const [config, users] = ['pgpool.conf', 'pcp.conf'].map((name) => path.join(folder, name));
  writeFileSync(config, settings, { mode: 0o644 });
  writeFileSync(users, '', { mode: 0o644 });
  const args = ['-n', '-f', config, '-F', users];
  const server = await launchServer(program, args, { ...options, ready: /successfully started/, lastSignal: 'SIGINT' });
  stops.push(() => server.stop('SIGINT'));
  return { url: `postgres://postgres@127.0.0.1:${port}/postgres`, primaryUrl: url, replicaUrl };
}

/** In front of the suite's own server. All its clients share one connection to each database. */
async function pgbouncer() {
  const { folder, options } = serverWorkspace('pgbouncer');
  const { hostname, port: target, username, password } = new URL(process.env.DATABASE_URL);
  const port = await freePort();
  const config = path.join(folder, 'pgbouncer.ini');
  const login = `user=${decodeURIComponent(username)}${password ? ` password=${decodeURIComponent(password)}` : ''}`;
  const settings = `[databases]
* = host=${hostname} port=${target || 5432} ${login}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 1
`;
  writeFileSync(config, settings, { mode: 0o644 });
  const server = await launchServer(program, [config], { ...options, ready: /process up/ });
  stops.push(() => server.stop('SIGKILL'));
  return { host: `127.0.0.1:${port}` };
}

/** A lock timeout rolls the whole transaction back on it. */
async function mariadb() {
  const { folder, options } = serverWorkspace('mariadb');
  const port = await freePort();
  const data = path.join(folder, 'data');
  await promisify(execFile)('mkdir', ['-p', path.join(data, 'test')], options);
  const args = [
    '--no-defaults',
    `--datadir=${data}`,
    `--socket=${folder}/socket`,
    `--port=${port}`,
    '--bind-address=127.0.0.1',
    '--skip-grant-tables',
    '--innodb-log-file-size=4M',
    '--innodb-rollback-on-timeout',
    '--innodb-lock-wait-timeout=1',
  ];
  const server = await launchServer(program, args, { ...options, ready: /ready for connections/ });
  stops.push(() => server.stop('SIGKILL'));
  return { url: `mysql://root@127.0.0.1:${port}/test` };
}

process.once('disconnect', async () => {
  for (const stop of stops.reverse()) await stop();
});
process.send(await { standby, pgpool, pgbouncer, mariadb }[setUp]());
