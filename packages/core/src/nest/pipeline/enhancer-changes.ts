import {
  EXCEPTION_FILTERS_METADATA,
  GUARDS_METADATA,
  INTERCEPTORS_METADATA,
  PIPES_METADATA,
} from '@nestjs/common/constants.js';
import { currentTurn } from '../../run/streams/turn.js';
import { hasContextIdStrategy } from '../container/request-scope.js';
import type { EnhancerConfig } from '../patch/internals.js';

const NONE: readonly object[] = [];

const KEYS = [GUARDS_METADATA, INTERCEPTORS_METADATA, PIPES_METADATA, EXCEPTION_FILTERS_METADATA];

/** Gives a test of whether the global enhancers, those that decorate `owners` and the use of a context id strategy are still what they are now. */
export function watchEnhancers(config: EnhancerConfig, owners: readonly object[]): () => boolean {
  const hadStrategy = hasContextIdStrategy();
  const decorators = watchDecorators(owners);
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
    hooks(config.getGlobalPreRequestHooks?.() ?? NONE) &&
    hasContextIdStrategy() === hadStrategy &&
    decorators();
}

/** A module may decorate handlers as it starts. Metadata is slow to read, so calls that come together share one look. */
function watchDecorators(owners: readonly object[]): () => boolean {
  const read = (): object[] => owners.flatMap((owner) => KEYS.flatMap((key) => Reflect.getMetadata(key, owner) ?? []));
  const isSame = watch(read());
  let sameIn: object | undefined;
  return () => {
    if (sameIn !== currentTurn() && !isSame(read())) return false;
    sameIn = currentTurn();
    return true;
  };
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
