import type {
  ExecutionKind,
  HandlerInfo,
  HandlerObserver,
  ListedHandler,
  Method,
} from '../../../../common/src/index.js';
import { observe } from '../../run/observe.js';

/** Every handler of one application, with or without a plan, and whoever observes them. */
export class HandlerList {
  readonly observers: HandlerObserver[] = [];
  readonly #byKey = new Map<string | symbol, ListedHandler[]>();

  get all(): ListedHandler[] {
    return [...this.#byKey.values()].flat();
  }

  /** Whether calls of the handlers have to go through `call`. */
  get isObserved(): boolean {
    return this.observers.some((observer) => observer.begin !== undefined);
  }

  /** Lists the method `key` of a class. A method that is listed for the same kind of entry point stays as it is. */
  add(info: HandlerInfo, key: string | symbol, { answersItself = false, joinsCaller = false } = {}): ListedHandler {
    const namesakes = this.#byKey.get(key) ?? [];
    const known = namesakes.find((it) => it.type === info.type && it.kind === info.kind);
    if (known !== undefined) return known;
    const handler = {
      kind: info.kind,
      name: info.name,
      type: info.type,
      handler: info.handler,
      answersItself,
      joinsCaller,
    };
    this.#byKey.set(key, [...namesakes, handler]);
    return handler;
  }

  /** The handler that the method `key` of `instance` is. A class comes before the one that it extends. */
  find(instance: object, key: string, kinds: readonly ExecutionKind[]): ListedHandler | undefined {
    const found = this.#byKey
      .get(key)
      ?.filter(({ kind, type }) => kinds.includes(kind) && type && instance instanceof type);
    return found?.find(({ type }) => type?.prototype === Object.getPrototypeOf(instance)) ?? found?.[0];
  }

  /** Makes one call of a handler's method, under the eyes of the observers. */
  call(handler: ListedHandler, call: () => unknown, index = 0): unknown {
    if (index === this.observers.length) return call();
    const run = this.observers[index].begin?.(handler);
    const inner = (): unknown => this.call(handler, call, index + 1);
    return run === undefined ? inner() : observe(run, inner);
  }

  /** A function that does what `method` does, through `call`. Without observers it is `method` itself. */
  observed(handler: ListedHandler, method: Method): Method {
    if (!this.isObserved) return method;
    const call = (self: unknown, args: unknown[]): unknown => this.call(handler, () => method.apply(self, args));
    return function (this: unknown, ...args) {
      return call(this, args);
    };
  }
}
