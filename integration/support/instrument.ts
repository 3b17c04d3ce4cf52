/**
 * An `instrument` option that works as tracers' do: each provider becomes a proxy whose methods are bound. They see the
 * original as `this`, or the proxy where `receiver` says so and the class has no private members.
 */
export function instrument(receiver, onCall = () => {}) {
  function instanceDecorator(instance) {
    const { constructor } = Object(instance);
    const isBuiltIn = constructor !== Object && String(constructor).includes('[native code]');
    if (typeof instance !== 'object' || instance === null || isBuiltIn) return instance;
    const methods = new WeakMap();
    const proxy = new Proxy(instance, {
      get(target, key) {
        const value = target[key];
        const isMethod = typeof value === 'function' && key !== 'constructor' && Object.keys(value).length === 0;
        if (!isMethod || String(value).startsWith('class')) return value;
        if (!methods.has(value)) methods.set(value, bound(value));
        return methods.get(value);
      },
    });
    const hasPrivateState = instance instanceof Map || /\.#\w/.test(String(constructor));
    const self = receiver === 'proxy' && !hasPrivateState ? proxy : instance;

    function bound(method) {
      const call = (...args) => (onCall(`${constructor?.name}.${method.name}`), method.apply(self, args));
      for (const key of Reflect.getMetadataKeys(method)) {
        Reflect.defineMetadata(key, Reflect.getMetadata(key, method), call);
      }
      return Object.defineProperty(call, 'name', { value: method.name });
    }
    return proxy;
  }
  return { instanceDecorator };
}
