const BRAND = Symbol.for('nest-execution.error');

/** The base of every error that this package throws. Match on the class or on its stable `code`. */
export class ExecutionError extends Error {
  static readonly code: string = 'EXECUTION_ERROR';

  /** Stays the same in every release. */
  readonly code: string;

  constructor(message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.name = new.target.name;
    this.code = new.target.code;
  }

  // An error made by the ESM build must match the class of the CommonJS build, and the reverse.
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (Function.prototype[Symbol.hasInstance].call(this, value)) return true;
    if (typeof value !== 'object' || value === null || !(BRAND in value) || !Object.hasOwn(this, 'code')) return false;
    for (let type = value.constructor; type !== null; type = Object.getPrototypeOf(type)) {
      if (Object.hasOwn(type, 'code') && Reflect.get(type, 'code') === this.code) return true;
    }
    return false;
  }
}

Object.defineProperty(ExecutionError.prototype, BRAND, { value: true });
