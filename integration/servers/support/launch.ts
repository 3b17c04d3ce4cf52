import { fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, describe } from '@jest/globals';
import pg from 'pg';

// Debian puts servers outside an ordinary user's PATH.
const FOLDERS = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
const find = (program) => FOLDERS.map((folder) => join(folder, program)).find((file) => existsSync(file));

/** Declares `suite`, which is skipped unless `program` is installed. */
export function describeWith(program, title, suite) {
  if (find(program)) describe(title, suite);
  else describe.skip(`${title} (skipped: ${program} is not installed)`, suite);
}

/** Runs one of the set-ups of `servers.mjs` for the enclosing `describe`. The result gets its URLs once it is up. */
export function launched(setUp, program) {
  const urls = {};
  let child;
  beforeAll(async () => {
    child = fork('integration/servers/support/servers.mjs', [setUp, find(program ?? 'node') ?? ''], { execArgv: [] });
    const failed = once(child, 'exit').then(() => Promise.reject(new Error(`The servers for ${setUp} did not start.`)));
    failed.catch(() => {});
    Object.assign(urls, (await Promise.race([once(child, 'message'), failed]))[0]);
  }, 120_000);
  afterAll(async () => {
    if (!child.connected) return;
    child.disconnect();
    await once(child, 'exit');
  });
  return urls;
}

/** The rows of one statement, from a connection of its own. */
export async function queryAt(url, sql) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rows;
}
