import { service } from './classes.js';
import { common, core, load } from './packages.js';

/** A request-scoped guard, interceptor and pipe. Each leaves a mark on the reply, so none can be skipped unseen. */
export async function requestScopedEnhancers() {
  const { map } = await load('rxjs');
  const enhancer = (body) => service({ request: core.REQUEST }, body, { scope: common.Scope.REQUEST });
  const guard = enhancer('canActivate() { return (this.request.admitted = true); }');
  const pipe = enhancer('transform(value) { return Number(value); }');
  const interceptor = enhancer('');
  interceptor.prototype.intercept = function (_context, next) {
    return next.handle().pipe(map((data) => ({ admitted: this.request.admitted, data })));
  };
  return { decorators: [common.UseGuards(guard), common.UseInterceptors(interceptor)], pipe };
}
