import type { Method } from '../../../../../common/src/index.js';

/** Is called in place of a method. `proceed` calls that, with the same arguments unless it is given others. */
export type Around<Self> = (self: Self, args: unknown[], proceed: (args?: unknown[]) => unknown) => unknown;

/** What a rehearsal has changed in order to look, all of which it takes back when it ends. */
export class Patches {
  readonly #undo: (() => void)[] = [];
  readonly #wrapped = new WeakMap<object, Set<string>>();
  #isOver = false;

  add(undo: () => void): void {
    this.#undo.push(undo);
  }

  /** Wraps a method of `owner`, once. */
  wrap<Self>(owner: object, name: string, around: Around<Self>): void {
    const names = this.#wrapped.get(owner) ?? new Set();
    if (this.#isOver || names.has(name)) return;
    this.#wrapped.set(owner, names.add(name));
    const before = Object.getOwnPropertyDescriptor(owner, name);
    const original = (): Method => before?.value ?? Object.getPrototypeOf(owner)[name];
    const isOver = (): boolean => this.#isOver;
    function value(this: Self, ...args: unknown[]): unknown {
      const proceed = (given = args): unknown => original().apply(this, given);
      return isOver() ? proceed() : around(this, args, proceed);
    }
    Object.defineProperty(owner, name, { value, writable: true, configurable: true });
    this.add(() => {
      // Another wrapper may have come on top, and then this one stays and does nothing.
      if (Reflect.get(owner, name) !== value) return;
      if (before) Object.defineProperty(owner, name, before);
      else Reflect.deleteProperty(owner, name);
    });
  }

  undo(): void {
    this.#isOver = true;
    for (const undo of this.#undo.splice(0).reverse()) undo();
  }
}

/** The most basic prototype of `instance` that has the method, so that its library's other instances share it. */
export function ownerOf(instance: object, name: string): object {
  const above: object | null = Object.getPrototypeOf(instance);
  return above && name in above ? ownerOf(above, name) : instance;
}
