import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { UnsupportedVersionError } from '../../common/src/index.js';

const SUPPORTED = '^0.3.20 || ^1.0.0';

function installedVersion(): string {
  try {
    // TypeORM neither exports its version nor lets its package.json be imported.
    const entry = createRequire(join(process.cwd(), 'package.json')).resolve('typeorm');
    return JSON.parse(readFileSync(join(dirname(entry), 'package.json'), 'utf8')).version;
  } catch {
    return '(version unknown)';
  }
}

/** Stops start-up unless something that we rely on inside TypeORM holds. */
export function checkSeam(seam: string, holds: () => unknown): void {
  try {
    if (holds()) return;
  } catch {
    // A probe that throws has met an unknown shape too.
  }
  throw new UnsupportedVersionError('typeorm', installedVersion(), SUPPORTED, seam);
}

export function checkMethods(owner: string, target: object, methods: readonly string[]): void {
  for (const method of methods)
    checkSeam(`${owner}.${method}`, () => typeof Reflect.get(target, method) === 'function');
}

/** The data source of a manager or runner, which TypeORM 0.3 calls `connection`. */
export function dataSourceOf(owner: object): unknown {
  return Reflect.get(owner, 'dataSource') ?? Reflect.get(owner, 'connection');
}
