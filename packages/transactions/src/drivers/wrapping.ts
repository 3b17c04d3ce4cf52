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

/** Gives the objects of a class the members `keys` of whatever `ownerOf` gives for each. */
export function forwardMembers<T extends object>(
  { prototype }: { readonly prototype: T },
  keys: readonly string[],
  ownerOf: (self: T) => object,
): void {
  for (const key of keys) {
    Object.defineProperty(prototype, key, {
      configurable: true,
      get(this: T): unknown {
        const owner = ownerOf(this);
        const member: unknown = Reflect.get(owner, key);
        return typeof member === 'function' && key !== 'Promise' ? member.bind(owner) : member;
      },
      // Libraries and test spies put their own members on the objects that they are given.
      set(this: T, value: unknown) {
        Object.defineProperty(this, key, { value, writable: true, configurable: true, enumerable: true });
      },
    });
  }
}

const ON_EACH = [
  'on',
  'addListener',
  'prependListener',
  'off',
  'removeListener',
  'removeAllListeners',
  'setMaxListeners',
];
const ON_THE_FIRST = [
  'once',
  'prependOnceListener',
  'emit',
  'listeners',
  'rawListeners',
  'listenerCount',
  'eventNames',
  'getMaxListeners',
];

/** Gives the objects of a class the methods of an emitter, which act on those that `emittersOf` gives for each. */
export function forwardEvents<T extends object>(
  { prototype }: { readonly prototype: T },
  emittersOf: (self: T) => readonly object[],
): void {
  for (const method of [...ON_EACH, ...ON_THE_FIRST]) {
    function forward(this: T, ...args: unknown[]): unknown {
      const emitters = emittersOf(this).slice(0, ON_EACH.includes(method) ? undefined : 1);
      const [answer] = emitters.map((emitter) => Reflect.get(emitter, method).apply(emitter, args));
      return answer === emitters[0] ? this : answer;
    }
    defineHidden(prototype, { [method]: forward });
  }
}
