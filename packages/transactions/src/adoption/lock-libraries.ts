import { readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

/** Packages whose purpose is to let one caller at a time into a piece of code. */
export const LOCK_LIBRARIES: readonly string[] = [
  '@anchan828/nest-redlock',
  '@nestjs-redis/lock',
  '@sesamecare-oss/redlock',
  '@verrou/core',
  'async-lock',
  'async-mutex',
  'async-sema',
  'await-lock',
  'await-mutex',
  'await-semaphore',
  'ioredis-lock',
  'murlock',
  'mutexify',
  'nestjs-redis-lock',
  'nestjs-redlock',
  'p-mutex',
  'proper-lockfile',
  'redis-lock',
  'redis-semaphore',
  'redlock',
  'redlock-universal',
  'rwlock',
  'semaphore',
  'simple-redis-mutex',
];

/** Those among the `dependencies` of each `package.json` above the program or its working directory. */
export function lockLibrariesOfApp(): string[] {
  const used = [resolve(process.argv[1] ?? ''), resolve()].flatMap(dependenciesAbove);
  return LOCK_LIBRARIES.filter((name) => used.includes(name));
}

function dependenciesAbove(folder: string): string[] {
  const above = dirname(folder) === folder ? [] : dependenciesAbove(dirname(folder));
  // The program may be a test runner or a process manager, whose dependencies are not the application's.
  if (folder.includes('node_modules')) return above;
  try {
    return [...Object.keys(JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')).dependencies), ...above];
  } catch {
    return above;
  }
}

export function lockWarning(libraries: readonly string[]): string {
  return (
    `This application depends on ${libraries.join(' and ')}, and forExistingApp() gives every handler a transaction. ` +
    'A lock that a handler releases before it ends is released before the commit, so the next holder reads the old ' +
    'row, and an update is lost.\nTake such a lock with Transactions.lock(key), which lasts until the commit, or ' +
    'leave those handlers out of forExistingApp({ handlers }). forExistingApp({ rehearse: true }) looks for them.'
  );
}
