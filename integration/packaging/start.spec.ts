import { once } from 'node:events';
import { chmodSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { freshDatabase } from '../support/database.js';
import { until } from '../support/timing.js';
import { attempt, isGroupAlive, SLOW, startServer } from './support/commands.js';

jest.setTimeout(SLOW);

describe('npm start', () => {
  const database = freshDatabase();
  let env;

  beforeEach(() => {
    env = { DATABASE_URL: '', PORT: '0', TMPDIR: mkdtempSync(path.join(tmpdir(), 'nest-execution-start-')) };
    // Under root, the embedded database runs as another user.
    chmodSync(env.TMPDIR, 0o755);
  });
  afterEach(() => rmSync(env.TMPDIR, { recursive: true, force: true }));

  const start = (args, changes) => attempt('npm', ['start', '--', ...args], { env: { ...env, ...changes } });
  const leftovers = () => readdirSync(env.TMPDIR).filter((name) => name.startsWith('nest-execution'));

  it('runs the demo on an embedded database, and deletes that', async () => {
    const result = await start(['--demo']);
    expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining('180 made, 20 refused') });
    expect(leftovers()).toEqual([]);
  });

  it('runs the demo on the build from npm, as a machine with no PostgreSQL does', async () => {
    const { code, stdout } = await start(['--demo'], { POSTGRES_FROM_NPM: '1' });
    expect({ code, stdout }).toEqual({ code: 0, stdout: expect.stringContaining('from the npm package') });
    expect(leftovers()).toEqual([]);
  });

  it('prefers a PostgreSQL on the PATH, and reports its failure', async () => {
    const script = '#!/bin/sh\n[ "$1" = --version ] && echo "(PostgreSQL) 17.2" && exit\necho "mine ran" >&2; exit 1\n';
    for (const program of ['postgres', 'initdb'])
      writeFileSync(path.join(env.TMPDIR, program), script, { mode: 0o755 });
    const result = await start(['--demo'], { POSTGRES_FROM_NPM: '', PATH: `${env.TMPDIR}:${process.env.PATH}` });
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('mine ran') });
  });

  it('fails the demo when the database in DATABASE_URL loses money', async () => {
    await database.query(`
      CREATE FUNCTION skim() RETURNS trigger LANGUAGE plpgsql AS
        'BEGIN NEW.balance := NEW.balance - 1; RETURN NEW; END';
      CREATE FUNCTION plant() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
        IF to_regclass('bank_account') IS NOT NULL THEN
          CREATE OR REPLACE TRIGGER skim BEFORE UPDATE ON bank_account FOR EACH ROW EXECUTE FUNCTION skim();
        END IF;
      END $$;
      CREATE EVENT TRIGGER plant ON ddl_command_end WHEN TAG IN ('CREATE TABLE') EXECUTE FUNCTION plant()`);
    const result = await start(['--demo'], { DATABASE_URL: database.url });
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('money was made or lost') });
  });

  it.each([
    ['Ctrl-C', (pid) => process.kill(-pid, 'SIGINT')],
    ['a SIGTERM to the launcher alone', (pid) => process.kill(pid, 'SIGTERM')],
  ])('serves until %s, which leaves no process and no file', async (_, interrupt) => {
    const { url, pid, exited } = await startServer(process.execPath, ['tools/start.js'], { env });
    expect(await (await fetch(`${url}/accounts`)).json()).toEqual([]);
    expect(leftovers()).toHaveLength(1);

    interrupt(pid);
    await exited;
    await until(() => !isGroupAlive(pid));
    expect(leftovers()).toEqual([]);
  });

  it('serves the Prisma sample on an embedded database', async () => {
    const { url, pid, exited } = await startServer(process.execPath, ['tools/start.js', 'prisma'], { env });
    const body = JSON.stringify({ guest: 'Ada', seats: [1] });
    const book = () =>
      fetch(`${url}/bookings`, { method: 'POST', headers: { 'content-type': 'application/json' }, body });
    expect([(await book()).status, (await book()).status]).toEqual([201, 409]);
    process.kill(pid, 'SIGTERM');
    await exited;
  });

  it('lists the samples when asked for an unknown one', async () => {
    expect(await start(['nothing'])).toMatchObject({ code: 1, stderr: expect.stringMatching(/Choose one of: .*bank/) });
  });

  it('names PORT when the port is taken', async () => {
    const server = createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    const result = await start([], { PORT: String(server.address().port) }).finally(() => server.close());
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('Set PORT to a free port') });
  });
});
