import type { Method } from '../../../../common/src/index.js';
import { patch, unknownShape } from '../seam.js';

/** One of Nest's optional packages. It is never imported: its objects are found in an application, and checked. */
export class OptionalPackage {
  readonly #name: string;
  readonly #supported: string | undefined;

  /** A package that is released together with Nest's core needs no `supported` range. */
  constructor(name: string, supported?: string) {
    this.#name = name;
    this.#supported = supported;
  }

  unknownShape(seam: string): Error {
    return unknownShape(seam, this.#name, this.#supported);
  }

  /** Checks that `owner` has these members, before anything relies on them. */
  expect(owner: object | undefined, name: string, members: readonly string[]): void {
    const missing = members.find((member) => owner === undefined || !(member in owner));
    if (missing !== undefined) throw this.unknownShape(`${name}.${missing}`);
  }
}

/** Wraps a method of one object, so that nothing changes for another application in the same process. */
export function override<T extends object, Key extends keyof T & string>(
  object: T,
  method: Key,
  wrap: (original: T[Key]) => T[Key],
): void {
  patch<T[Key] & Method>({ name: object.constructor.name, prototype: object }, method, wrap as never);
}
