/** `base` with some members replaced. Its other methods stay bound to it, since they may use private fields. */
export function overlay<T extends object>(base: T, members: object): T {
  return new Proxy(base, {
    get(_, key): unknown {
      if (Object.hasOwn(members, key)) return Reflect.get(members, key);
      const value: unknown = Reflect.get(base, key);
      return typeof value === 'function' && !Object.hasOwn(base, key) ? value.bind(base) : value;
    },
  });
}

/** Gives `target` a method of its own, until the returned function is called. */
export function replaceMethod(target: object, name: string, method: unknown): () => void {
  const own = Object.getOwnPropertyDescriptor(target, name);
  Object.defineProperty(target, name, { value: method, writable: true, configurable: true });
  return () => void (own ? Object.defineProperty(target, name, own) : Reflect.deleteProperty(target, name));
}
