import { installedVersion, type Method, undecorated, UnsupportedVersionError } from '../../../../common/src/index.js';

const SUPPORTED_NEST = '^11.1.4 || ^12.0.1';

/** The error for a part of Nest that does not look as it does in the supported releases. */
export function unknownShape(seam: string, dependency = '@nestjs/core', supported = SUPPORTED_NEST): Error {
  return new UnsupportedVersionError(dependency, installedVersion(dependency), supported, seam);
}

/** Checks that `owner` has these members, before anything relies on them. */
export function expectMembers(owner: unknown, name: string, members: readonly string[]): void {
  for (const member of members) {
    if (typeof owner !== 'object' || owner === null || !(member in owner)) throw unknownShape(`${name}.${member}`);
  }
}

/** Wraps a method of one of Nest's classes. */
export function patch<M extends Method>(
  type: { readonly name: string; readonly prototype: object },
  method: string,
  wrap: (original: M) => M,
): void {
  const original: unknown = Reflect.get(type.prototype, method);
  if (typeof original !== 'function') throw unknownShape(`${type.name}.${method}`);
  Object.defineProperty(type.prototype, method, { value: wrap(original as M), writable: true, configurable: true });
}

/** An object that behaves as `base` does, except for `overrides`. It leaves `base` as it was. */
export function derive<T extends object>(base: T, overrides: object): T {
  return Object.create(undecorated(base), Object.getOwnPropertyDescriptors(overrides));
}

/** Wraps a method of one object, so that nothing changes for another application in the same process. */
export function override<T extends object, Key extends keyof T & string>(
  object: T,
  method: Key,
  wrap: (original: T[Key]) => T[Key],
): void {
  patch<T[Key] & Method>({ name: object.constructor.name, prototype: object }, method, wrap as never);
}

/** Like `derive`, for an object of the application's own. Its other members see it as `this`, private fields and all. */
export function overlay<T extends object>(base: T, overrides: object): T {
  return new Proxy(derive(base, overrides), {
    get(derived, key) {
      if (Object.hasOwn(overrides, key)) return Reflect.get(derived, key);
      const value: unknown = Reflect.get(base, key);
      return typeof value === 'function' && key !== 'constructor' ? value.bind(base) : value;
    },
  });
}
