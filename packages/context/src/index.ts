import '../../core/src/index.js';

export { Ctx } from './ctx.decorator.js';
export {
  ContextKeyError,
  ContextOptionsError,
  ContextStepError,
  FrozenContextValueError,
  NoRequestContextError,
} from './context.errors.js';
export type {
  RequestContextOptions,
  RequestContextOrigin,
  RequestContextStep,
} from './options/request-context-options.interface.js';
export { RequestContext } from './request-context.js';
export type {
  RequestContextKey,
  RequestContextStore,
  RequestContextType,
  RequestContextValue,
} from './request-context.interface.js';
export { RequestContextModule } from './request-context.module.js';
