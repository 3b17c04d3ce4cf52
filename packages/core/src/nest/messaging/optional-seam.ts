import type { Method } from '../../../../common/src/index.js';
import type { Application } from '../application.js';
import type { Wrapper } from '../internals.js';
import { unknownShape } from '../seam.js';
import { sourceOf } from '../wrapper-source.js';

/** Checks and wraps the objects of one optional package, whose name its errors carry. */
class OptionalSeam {
  constructor(private readonly dependency: string) {}

  unknownShape(seam: string): Error {
    return unknownShape(seam, this.dependency);
  }

  expect(owner: object | undefined, name: string, members: readonly string[]): void {
    const missing = members.find((member) => owner === undefined || !(member in owner));
    if (missing !== undefined) throw this.unknownShape(`${name}.${missing}`);
  }

  /** Wraps a method of this one object. */
  patch<M extends Method>(owner: object, method: string, wrap: (original: M) => M): void {
    this.expect(owner, owner.constructor.name, [method]);
    Reflect.set(owner, method, wrap(Reflect.get(owner, method)));
  }
}

export const microservicesSeam = new OptionalSeam('@nestjs/microservices');
export const websocketsSeam = new OptionalSeam('@nestjs/websockets');

/** Passes properties that Nest has set on a scoped class's placeholder on to the instances that plans build. */
export function passOnProperties(application: Application, wrapper: Wrapper, keys: readonly string[]): void {
  const node = application.graph.nodeOf(wrapper);
  if (!node?.scoped || keys.length === 0) return;
  const source = sourceOf(node);
  const assigned = keys.map((key) => [key, Reflect.get(wrapper.instance as object, key)]);
  source.assigned = { ...source.assigned, ...Object.fromEntries(assigned) };
}
