import { installedVersion, UnsupportedVersionError } from '../../../common/src/index.js';

/** Puts members on a library's object without showing them to code that lists its keys. */
export function defineHidden(target: object, members: object): void {
  for (const key of Reflect.ownKeys(members)) {
    Object.defineProperty(target, key, { value: Reflect.get(members, key), writable: true, configurable: true });
  }
}

/** Refuses a release of `library` in which one of the dotted `paths` under `root` is not a method. */
export function checkShape(library: string, supported: string, root: unknown, paths: readonly string[]): void {
  for (const path of paths) {
    const member = path.split('.').reduce((owner, key) => Object(owner)[key], root);
    if (typeof member !== 'function') {
      throw new UnsupportedVersionError(library, installedVersion(library), supported, path);
    }
  }
}
