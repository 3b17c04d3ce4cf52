import { installedVersion, undecorated, UnsupportedVersionError } from '../../common/src/index.js';

const SUPPORTED = '^0.3.20 || ^1.0.0';

/** Stops start-up unless something that we rely on inside TypeORM holds. */
export function checkSeam(seam: string, holds: () => unknown): void {
  try {
    if (holds()) return;
  } catch (error) {
    // A probe that throws has met an unknown shape too, which it may have named already.
    if (error instanceof UnsupportedVersionError) throw error;
  }
  throw new UnsupportedVersionError('typeorm', installedVersion('typeorm'), SUPPORTED, seam);
}

export function checkMethods(owner: string, target: object, methods: readonly string[]): void {
  for (const method of methods)
    checkSeam(`${owner}.${method}`, () => typeof Reflect.get(target, method) === 'function');
}

/** The data source of a manager or runner, which TypeORM 0.3 calls `connection`. */
export function dataSourceOf(owner: object): unknown {
  return undecorated(Reflect.get(owner, 'dataSource') ?? Reflect.get(owner, 'connection'));
}
