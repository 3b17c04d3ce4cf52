import { FOR_REQUEST, followsRequest, type Method } from '../../../common/src/index.js';
import type { View } from '../../../transactions/src/drivers/index.js';

/**
 * What takes the place of a client for one request. Every member is the client's own, whatever the application has put
 * there, and each call is made where `view` says. Models and queries are tied in the same way, since a query runs only
 * when it is awaited.
 */
export function twinOf<Client extends object>(client: Client, view: View, request: object): Client {
  const models = new Map<object, object>();

  function tie<T extends object>(owner: T): T {
    return new Proxy(owner, { get: (_, key) => (key === 'constructor' ? owner.constructor : memberOf(owner, key)) });
  }

  function memberOf(owner: object, key: string | symbol): unknown {
    const member: unknown = Reflect.get(owner, key);
    if (typeof member !== 'function' || followsRequest(member)) return tied(member);
    // A subclass's method may use private fields, so it runs on the client itself.
    const apply = (method: Method, _: unknown, args: unknown[]) => tied(view.enter(() => method.apply(owner, args)));
    return new Proxy(member as Method, { apply });
  }

  function tied(value: unknown): unknown {
    if (value === client) return twin;
    if (Object(value) !== value) return value;
    if (Reflect.get(value as object, Symbol.toStringTag) === 'PrismaPromise') return tie(value as object);
    if (followsRequest(value)) return value[FOR_REQUEST](request);
    if (!isModel(value as object)) return value;
    if (!models.has(value as object)) models.set(value as object, tie(value as object));
    return models.get(value as object);
  }

  const twin = tie(client);
  return twin;
}

function isModel(value: object): boolean {
  return 'findUniqueOrThrow' in value && '$name' in value;
}
