/** Any method, as a decorator sees it. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- `unknown` parameters would refuse every typed method
export type Method = (this: any, ...args: any[]) => unknown;

const OWN_TO_EACH_FUNCTION: PropertyKey[] = ['prototype', 'arguments', 'caller'];

/** Replaces the method in `descriptor`, keeping the name, length, properties and metadata that other decorators rely on. */
export function wrapMethod(descriptor: PropertyDescriptor, wrap: (original: Method) => Method): PropertyDescriptor {
  const original = descriptor.value as Method;
  const wrapper = wrap(original);
  for (const key of Reflect.ownKeys(original)) {
    if (!OWN_TO_EACH_FUNCTION.includes(key)) {
      Reflect.defineProperty(wrapper, key, Reflect.getOwnPropertyDescriptor(original, key) as PropertyDescriptor);
    }
  }
  for (const key of Reflect.getOwnMetadataKeys(original)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  }
  descriptor.value = wrapper;
  return descriptor;
}
