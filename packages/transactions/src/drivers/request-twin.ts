import { FOR_REQUEST, type Method } from '../../../common/src/index.js';

interface Twin {
  readonly request: object;
  /** The library's own client for the request, which lacks what a subclass adds. */
  readonly client: object;
  isLibrarys(key: string | symbol): boolean;
  enter(work: () => unknown): unknown;
}

/**
 * What takes the place of `original` for one request. A subclass's methods run on the original, since they may have
 * private fields, and so reach the request's transaction through the async context.
 */
export function requestTwin<T extends object>(original: T, { request, client, isLibrarys, enter }: Twin): T {
  return new Proxy(original, {
    get(_, key) {
      if (key === 'constructor') return original.constructor;
      if (isLibrarys(key)) {
        const member: unknown = Reflect.get(client, key);
        return typeof member === 'function' ? boundTo(client, member) : member;
      }
      const member = Reflect.get(original, key) as { [FOR_REQUEST]?: Method } | undefined;
      if (member?.[FOR_REQUEST]) return member[FOR_REQUEST](request);
      return typeof member === 'function' ? boundTo(original, member, enter) : member;
    },
  });
}

/** Unlike `bind`, it keeps the properties of the function. */
function boundTo(owner: object, method: object, enter: Twin['enter'] = (work) => work()): unknown {
  return new Proxy(method, { apply: (_, __, args) => enter(() => Reflect.apply(method as Method, owner, args)) });
}
