import { existsSync } from 'node:fs';
import path from 'node:path';
import { databaseUrl } from './postgres/embedded-postgres.js';
import { installMissing } from './support/install.js';
import { launch } from './support/processes.js';
import { root } from './support/root.js';
import { generateClients } from './support/sample.js';
import { runTool } from './support/tool.js';

const JEST = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning', 'node_modules/jest/bin/jest.js'];
const SERVERS = { MARIADB_URL: 'MariaDB', REDIS_URL: 'Redis', NATS_URL: 'NATS', RABBITMQ_URL: 'RabbitMQ' };

function skippedSuites() {
  const skipped = Object.entries(SERVERS)
    .filter(([variable]) => !process.env[variable])
    .map(([variable, server]) => `${server}: ${variable} is not set`);
  if (!existsSync(path.join(root, 'tools/installs/sqlite/node_modules/better-sqlite3'))) {
    skipped.push('SQLite: its driver may need a compiler; install it with `npm ci --prefix tools/installs/sqlite`');
  }
  return skipped;
}

await runTool(async ({ defer }) => {
  await installMissing();
  await installMissing('tools/installs/nest11');
  await installMissing('tools/installs/coexistence');
  await generateClients();
  const env = { ...process.env, DATABASE_URL: await databaseUrl(defer) };

  const jest = launch(process.execPath, [...JEST, ...process.argv.slice(2)], { env });
  defer(jest.stop);
  const code = await jest.exited;
  for (const reason of skippedSuites()) console.error(`Skipped the suites that need ${reason}.`);
  return code;
});
