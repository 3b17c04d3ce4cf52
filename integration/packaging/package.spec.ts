import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { freshDatabase } from '../support/database.js';
import { attempt, run, SLOW, startServer } from './support/commands.js';
import { emptyApp, entries } from './support/empty-app.js';
import { TEST_RUNNERS } from './support/test-runners.js';

jest.setTimeout(SLOW);

const KINDS = [
  { title: 'an ESM app on Nest 12', type: 'module', lockfile: 'package-lock.json' },
  { title: 'a CommonJS app on Nest 11', type: 'commonjs', lockfile: 'tools/installs/nest11/package-lock.json' },
];
const REQUIRED = ['@nestjs/common', '@nestjs/core', '@nestjs/platform-express', 'reflect-metadata', 'rxjs'];
const OPTIONAL = ['@nestjs/testing', '@nestjs/typeorm', 'typeorm', 'pg', 'class-validator', 'class-transformer'];
// Prisma's adapter for MariaDB is left out, as an app on PostgreSQL would leave it.
const LIBRARIES = [
  '@prisma/client',
  '@prisma/adapter-pg',
  'drizzle-orm',
  'knex',
  'kysely',
  'mysql2',
  '@opentelemetry/api',
];
/** The database libraries that importing each of these subpaths may load. */
const LOADS = { pg: ['pg'], mysql2: ['mysql2'], prisma: [], drizzle: [], kysely: ['kysely'], knex: [] };
const TYPES = ['typescript', '@types/node', '@types/pg'];
const BUILDERS = ['@swc/core@1.16.31', '@swc/cli@0.8.2', 'webpack@5.114.1', 'webpack-cli@7.3.3'];
const JEST = ['jest', 'ts-jest', '@jest/globals'];
const VITEST = ['vitest@4.1.12', 'unplugin-swc@2.0.0'];

const compilerOptions = {
  target: 'ES2022',
  module: 'NodeNext',
  strict: true,
  esModuleInterop: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  rootDir: 'src',
  outDir: 'tsc',
};

let folder;
let tarball;

beforeAll(async () => {
  folder = mkdtempSync(path.join(tmpdir(), 'nest-execution-packaging-'));
  [tarball] = JSON.parse(await run('npm', ['pack', '--json', '--pack-destination', folder]));
});
afterAll(() => rmSync(folder, { recursive: true, force: true }));

describe('the tarball', () => {
  it('holds the builds and the manual, and nothing else', () => {
    const shipped =
      /^(dist\/(esm|cjs)\/(package\.json|[\w-]+\/src\/.+\.(js|d\.ts))|docs\/.+|README\.md|LICENSE|package\.json)$/;
    expect(tarball.files.map((file) => file.path).filter((file) => !shipped.test(file))).toEqual([]);
  });

  it('passes publint', async () => {
    const args = ['run', path.join(folder, tarball.filename), '--strict'];
    expect(await attempt('node_modules/.bin/publint', args)).toMatchObject({ code: 0 });
  });

  it('has types that every module resolution finds, in the format of their code', async () => {
    const args = [path.join(folder, tarball.filename), '--no-definitely-typed', '--format', 'ascii'];
    expect(await attempt('node_modules/.bin/attw', args)).toMatchObject({ code: 0 });
  });

  it('exports every package but common, and has no dependency of its own', () => {
    const withEntry = readdirSync('packages').filter((name) => existsSync(`packages/${name}/src/index.ts`));
    const subpaths = withEntry.filter((name) => !['common', 'core'].includes(name));
    expect(entries).toEqual(['nest-execution', ...subpaths.map((name) => `nest-execution/${name}`)]);
    expect(JSON.parse(readFileSync('package.json', 'utf8'))).not.toHaveProperty('dependencies');
  });
});

describe.each(KINDS)('installed in $title', (kind) => {
  const database = freshDatabase();
  let app;

  beforeAll(async () => {
    app = emptyApp(path.join(folder, kind.type), kind);
    await app.install([path.join(folder, tarball.filename), ...[...REQUIRED, ...TYPES].map(app.locked)]);
  });

  /** Compiles with tsc, and gives the errors in the app's files and in the package's declarations. */
  async function compile(options, include = ['src']) {
    app.write('tsconfig.json', { compilerOptions: { ...compilerOptions, ...options }, include });
    const { stdout, stderr } = await attempt('node_modules/.bin/tsc', ['-p', '.'], { cwd: app.cwd });
    return (stdout + stderr).split('\n').filter((line) => /^(?!node_modules\/(?!nest-execution\/))\S/.test(line));
  }

  async function expectTickets(output, extension = 'js') {
    const { url } = await startServer(process.execPath, [`${output}/plain.${extension}`], { cwd: app.cwd });
    expect(await (await fetch(url)).json()).toEqual({ wrapped: 1 });
    expect(await (await fetch(url)).json()).toEqual({ wrapped: 2 });
  }

  async function expectTransactions(output, extension = 'js') {
    const options = { cwd: app.cwd, env: { DATABASE_URL: database.url } };
    const { url } = await startServer(process.execPath, [`${output}/bank.${extension}`], options);
    const headers = { 'content-type': 'application/json' };
    const post = (route, body) => fetch(url + route, { method: 'POST', headers, body: JSON.stringify(body) });
    await database.query('TRUNCATE bank_account, bank_transfer, bank_ledger_entry RESTART IDENTITY');
    for (const owner of ['checking', 'savings']) await post('/accounts', { owner, deposit: 100 });

    expect((await post('/transfers', { from: 1, to: 2, amount: 30 })).status).toBe(201);
    await post('/accounts/2/freeze', {});
    expect((await post('/transfers', { from: 1, to: 2, amount: 5 })).status).toBe(409);
    const balances = await database.query('SELECT balance::int FROM bank_account ORDER BY id');
    expect(balances).toEqual([{ balance: 70 }, { balance: 130 }]);
  }

  describe('with only the required peers', () => {
    it('compiles under strict and serves requests', async () => {
      expect(await compile({ skipLibCheck: true }, ['src/plain.ts'])).toEqual([]);
      await expectTickets('tsc');
    });

    it('loads the entries that need no database library', async () => {
      expect(readdirSync(path.join(app.cwd, 'node_modules')).filter((name) => OPTIONAL.includes(name))).toEqual([]);
      const script = `Promise.all([import('nest-execution/context'), import('nest-execution/transactions')])
        .then(([context, transactions]) => console.log(context.RequestContext.name, transactions.Transactions.name))`;
      expect(await app.node(['-e', script])).toBe('RequestContext Transactions\n');
    });
  });

  describe('with the optional peers', () => {
    let typeErrors;

    beforeAll(async () => {
      await app.install([...[...OPTIONAL, ...LIBRARIES, ...JEST].map(app.locked), ...BUILDERS, ...VITEST]);
      typeErrors = await compile({ skipLibCheck: false });
    });

    it('has sound declarations for every entry', () => {
      expect(typeErrors).toEqual([]);
    });

    if (kind.type === 'commonjs') {
      it('has declarations for every entry under the node10 resolution', async () => {
        const node10 = { module: 'CommonJS', moduleResolution: 'Node10', skipLibCheck: true, noEmit: true };
        expect(await compile(node10)).toEqual([]);
      });
    }

    it('commits and rolls back', () => expectTransactions('tsc'));

    it.each(Object.entries(LOADS))('loads no other library or driver for /%s', async (subpath, expected) => {
      const how = kind.type === 'module' ? 'import' : 'require';
      const files = await app.node(['src/loaded.mjs', how, `nest-execution/${subpath}`]);
      const libraries = ['typeorm', 'pg', ...LIBRARIES].filter((name) => files.includes(`node_modules/${name}/`));
      const drivers = ['typeorm', ...Object.keys(LOADS)].filter((name) =>
        new RegExp(`dist/\\w+/${name}/src`).test(files),
      );
      expect({ libraries, drivers }).toEqual({ libraries: expected, drivers: [subpath] });
    });

    it('runs Prisma, Drizzle, Kysely and Knex in one transaction', async () => {
      cpSync('integration/packaging/libraries', path.join(app.cwd, 'libraries'), { recursive: true });
      cpSync('sample/prisma/src', path.join(app.cwd, 'libraries/sample'), { recursive: true });
      const options = { skipLibCheck: true, rootDir: 'libraries', outDir: 'libraries/tsc' };
      expect(await compile(options, ['libraries/main.ts'])).toEqual([]);
      const env = { DATABASE_URL: database.url };
      const stored = await run(process.execPath, ['libraries/tsc/main.js'], { cwd: app.cwd, env });
      expect(stored).toBe('drizzle,knex,kysely,prisma\n');
    });

    it('patches Nest once and shares tokens and errors when both builds are loaded', async () => {
      expect(JSON.parse(await app.node(['src/both-builds.mjs', ...entries]))).toEqual({
        areTwoBuilds: true,
        firstPatched: true,
        patchedBySecond: 0,
        disagreements: [],
        reply: 'show 1',
        runs: 1,
        runners: 1,
      });
    });

    it.each(Object.keys(TEST_RUNNERS))("passes the manual's example tests under %s", async (runner) => {
      app.write('tsconfig.json', { compilerOptions });
      const args = await TEST_RUNNERS[runner](app, kind, compilerOptions);
      const report = path.join(app.cwd, `${runner}.json`);
      const json = runner === 'jest' ? '--json' : '--reporter=json';
      await run(process.execPath, [...args, json, `--outputFile=${report}`], {
        cwd: app.cwd,
        env: { DATABASE_URL: database.url },
      });
      expect(JSON.parse(readFileSync(report, 'utf8'))).toMatchObject({ numPassedTests: 4, numFailedTests: 0 });
    });

    it('works when compiled by SWC', async () => {
      app.write('.swcrc', {
        module: { type: kind.type === 'module' ? 'es6' : 'commonjs' },
        jsc: {
          target: 'es2022',
          parser: { syntax: 'typescript', decorators: true },
          transform: { legacyDecorator: true, decoratorMetadata: true, useDefineForClassFields: false },
        },
      });
      await app.bin('swc', ['src', '--out-dir', 'swc', '--strip-leading-paths', '--extensions', '.ts']);
      await expectTickets('swc');
      await expectTransactions('swc');
    });

    it('works when bundled with Nest by webpack', async () => {
      await app.bin('webpack', []);
      // What the bundle did not take in is no longer there to be found.
      for (const name of ['nest-execution', '@nestjs']) {
        rmSync(path.join(app.cwd, 'node_modules', name), { recursive: true });
      }
      await expectTickets('webpack', 'cjs');
      await expectTransactions('webpack', 'cjs');
    });
  });
});
