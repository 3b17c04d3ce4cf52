import { tokenName } from '../../../common/src/index.js';
import { ContextKeyError, FrozenContextValueError } from '../context.errors.js';

/** The values of one context. */
export class ContextValues {
  readonly #slots: Map<unknown, { readonly value: unknown; readonly frozen: boolean }>;

  constructor(inherited?: ContextValues) {
    this.#slots = new Map(inherited && inherited.#slots);
  }

  has(key: unknown): boolean {
    return this.#slots.has(key);
  }

  get(key: unknown): unknown {
    return this.#slots.get(key)?.value;
  }

  set(key: unknown, value: unknown, frozen = false): void {
    if (this.#slots.get(key)?.frozen) throw new FrozenContextValueError(tokenName(key));
    this.#slots.set(key, { value, frozen });
  }
}

export function isKey(key: unknown): boolean {
  return typeof key === 'string' || typeof key === 'symbol' || typeof key === 'function';
}

export function assertKey(key: unknown): void {
  if (!isKey(key)) throw new ContextKeyError(key);
}
