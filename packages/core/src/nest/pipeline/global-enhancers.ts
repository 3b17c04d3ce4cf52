import type { EnhancerConfig } from '../patch/internals.js';

const NONE: readonly object[] = [];

/** Gives a test of whether an application's global enhancers are still those that it has now. */
export function watchGlobalEnhancers(config: EnhancerConfig): () => boolean {
  const guards = watch(config.getGlobalGuards());
  const interceptors = watch(config.getGlobalInterceptors());
  const pipes = watch(config.getGlobalPipes());
  const filters = watch(config.getGlobalFilters());
  const hooks = watch(config.getGlobalPreRequestHooks?.() ?? NONE);
  return () =>
    guards(config.getGlobalGuards()) &&
    interceptors(config.getGlobalInterceptors()) &&
    pipes(config.getGlobalPipes()) &&
    filters(config.getGlobalFilters()) &&
    hooks(config.getGlobalPreRequestHooks?.() ?? NONE);
}

/** Nest replaces a list for some additions, and changes it for others. */
function watch(list: readonly object[]): (now: readonly object[]) => boolean {
  const before = [...list];
  return (now) => {
    if (now.length !== before.length) return false;
    for (let index = 0; index < now.length; index++) if (now[index] !== before[index]) return false;
    return true;
  };
}
