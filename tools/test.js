import { createRequire } from 'node:module';
import path from 'node:path';
import { databaseUrl } from './postgres/embedded-postgres.js';
import { installMissing } from './support/install.js';
import { launch } from './support/processes.js';
import { root } from './support/root.js';
import { generateClients } from './support/sample.js';
import { runTool } from './support/tool.js';

const JEST = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning', 'node_modules/jest/bin/jest.js'];
const SERVERS = { MARIADB_URL: 'MariaDB', REDIS_URL: 'Redis', NATS_URL: 'NATS', RABBITMQ_URL: 'RabbitMQ' };

const SQLITE = path.join(root, 'tools/installs/sqlite/node_modules/better-sqlite3');

/** The driver is native code, so one that was built for another major of Node is as good as none. */
function hasSqlite() {
  try {
    const Database = createRequire(import.meta.url)(SQLITE);
    new Database(':memory:').close();
    return true;
  } catch (error) {
    if (['MODULE_NOT_FOUND', 'ERR_DLOPEN_FAILED'].includes(Object(error).code)) return false;
    throw error;
  }
}

function skippedSuites(env) {
  const skipped = Object.entries(SERVERS)
    .filter(([variable]) => !env[variable])
    .map(([variable, server]) => `${server}: ${variable} is not set`);
  if (!env.SQLITE_DRIVER) {
    skipped.push(
      'SQLite: its driver may need a compiler; build it for this Node with `npm ci --prefix tools/installs/sqlite`',
    );
  }
  return skipped;
}

/** The part of jest.config.ts to run, and jest's arguments. Whoever passes any chooses from all the specs. */
function readArguments(given) {
  const args = given.filter((arg) => !['--all', '--rest'].includes(arg));
  if (given.includes('--rest')) return { part: 'rest', args };
  return { part: given.length === 0 ? 'quick' : 'all', args };
}

await runTool(async ({ defer }) => {
  const { part, args } = readArguments(process.argv.slice(2));
  await installMissing();
  if (part !== 'quick') await installMissing('tools/installs/nest11');
  await installMissing('tools/installs/coexistence');
  await generateClients();
  const env = { ...process.env, DATABASE_URL: await databaseUrl(defer), SQLITE_DRIVER: hasSqlite() ? SQLITE : '' };

  const jest = launch(process.execPath, [...JEST, ...args], { env: { ...env, TEST_PART: part } });
  defer(jest.stop);
  const code = await jest.exited;
  for (const reason of skippedSuites(env)) console.error(`Skipped the suites that need ${reason}.`);
  if (part === 'quick') console.error('These were the quick specs, on Nest 12. `npm run test:all` runs every spec.');
  return code;
});
