import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { beforeAll, expect } from '@jest/globals';
import { scratchFolder } from './page.js';

/** Runs `work` with `DATABASE_URL` set to `url`, as a reader's shell would have it. */
export async function withDatabaseUrl(url, work) {
  const before = process.env.DATABASE_URL;
  process.env.DATABASE_URL = url;
  try {
    return await work();
  } finally {
    process.env.DATABASE_URL = before;
  }
}

/**
 * The project of a reader who has followed the Prisma quick start. `add(page)` copies a guide's named blocks into a
 * folder of their own, from which they reach the quick start's `PrismaService`.
 */
export function prismaProject(quickStart) {
  const root = scratchFolder();

  function extract(page, name) {
    const folder = path.join(root, name);
    mkdirSync(folder);
    execFileSync(process.execPath, ['tools/docs/extract.js', page, folder]);
    return {
      schema: readFileSync(path.join(folder, 'schema.sql'), 'utf8'),
      read: (file) => readFileSync(path.join(folder, file), 'utf8'),
      write: (file, code) => writeFileSync(path.join(folder, file), code),
      load: (file) => import(path.join(folder, file)),
    };
  }

  beforeAll(() => {
    const [, schema] = /```prisma\n(.*?)```/s.exec(readFileSync(quickStart, 'utf8'));
    writeFileSync(path.join(root, 'schema.prisma'), schema);
    execFileSync(process.execPath, ['--import', './tools/typescript/register.js', 'tools/prisma/main.ts', root], {
      stdio: 'pipe',
    });
  }, 120_000);

  return {
    ...extract(quickStart, 'src'),
    add(page) {
      const guide = extract(page, path.basename(page, '.md'));
      guide.write('prisma.service.ts', "export * from '../src/prisma.service.js';");
      return guide;
    },
  };
}

/** Makes each `curl` call of a page, and expects the reply that the page shows under it. It gives their number. */
export async function replayCalls(page, url) {
  const calls = [...readFileSync(page, 'utf8').matchAll(/^curl localhost:3000(\S+)(.*)\n# (.*)$/gm)];
  for (const [, route, flags, reply] of calls) {
    const headers = [...flags.matchAll(/-H '(.*?): (.*?)'/g)].map(([, name, value]) => [name, value]);
    const body = /-d '(.*?)'/.exec(flags)?.[1];
    const response = await fetch(url + route, { method: body ? 'POST' : 'GET', headers, body });
    expect(await response.json()).toEqual(JSON.parse(reply));
  }
  return calls.length;
}
