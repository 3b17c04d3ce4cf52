import { createParamDecorator, type PipeTransform, type Type } from '@nestjs/common';
import { tokenName } from '../../common/src/index.js';
import { NoRequestContextError } from './context.errors.js';
import type { RequestContextKey } from './request-context.interface.js';
import { RequestContext } from './request-context.js';
import { assertKey } from './store/context-values.js';

/** Gives a handler's parameter the context's value under `key`, after any `pipes`. */
export function Ctx(key: RequestContextKey, ...pipes: (PipeTransform | Type<PipeTransform>)[]): ParameterDecorator {
  assertKey(key);
  // The key is not passed as the decorator's data: Nest takes a class that has a `transform` method for a pipe.
  const decorator = createParamDecorator(() => {
    if (!RequestContext.isActive()) throw new NoRequestContextError(`read @Ctx(${tokenName(key)})`);
    return RequestContext.get(key);
  });
  return decorator(undefined, ...pipes);
}
