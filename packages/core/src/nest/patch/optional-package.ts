import { unknownShape } from './seam.js';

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
