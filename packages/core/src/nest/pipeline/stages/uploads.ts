import type { NestInterceptor } from '@nestjs/common';

/** By interceptor's class, since a scoped one is built anew for each attempt. */
const parsed = new WeakMap<object, WeakSet<object>>();

/** A request's body can be read only once, so a retry passes by an upload interceptor that has done its work. */
export function parsingOnce(interceptor: NestInterceptor): NestInterceptor {
  if (!Object.hasOwn(interceptor, 'multer')) return interceptor;
  const requests = parsed.get(interceptor.constructor) ?? new WeakSet();
  parsed.set(interceptor.constructor, requests);
  return {
    intercept(context, next) {
      if (context.getType() !== 'http') return interceptor.intercept(context, next);
      const request = context.getArgByIndex<object>(0);
      if (requests.has(request)) return next.handle();
      return interceptor.intercept(context, { handle: () => (requests.add(request), next.handle()) });
    },
  };
}
