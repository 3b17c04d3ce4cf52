/** Any method, as a decorator sees it. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- `unknown` parameters would refuse every typed method
export type Method = (this: any, ...args: any[]) => unknown;

/** Replaces the method in `descriptor`, keeping the name, length and metadata that other decorators rely on. */
export function wrapMethod(descriptor: PropertyDescriptor, wrap: (original: Method) => Method): PropertyDescriptor {
  const original = descriptor.value as Method;
  const wrapper = wrap(original);
  Object.defineProperties(wrapper, { name: { value: original.name }, length: { value: original.length } });
  for (const key of Reflect.getOwnMetadataKeys(original)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  }
  descriptor.value = wrapper;
  return descriptor;
}
