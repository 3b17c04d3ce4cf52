import type { ForwardReference } from '@nestjs/common';
import type { NestModule, Wrapper } from '../../patch/internals.js';

export function isForwardReference(token: unknown): token is ForwardReference<() => unknown> {
  return typeof token === 'object' && token !== null && 'forwardRef' in token;
}

export function unwrapForward(token: unknown): unknown {
  return isForwardReference(token) ? token.forwardRef() : token;
}

/** The provider that `module` sees under `token`: its own, or the first that an import exports. */
export function visibleProvider(module: NestModule, token: unknown): Wrapper | undefined {
  return module.providers.get(token) ?? importedProvider(module, token, undefined);
}

function importedProvider(module: NestModule, token: unknown, seen: Set<NestModule> | undefined): Wrapper | undefined {
  const reexportsOnly = seen !== undefined;
  for (const imported of module.imports) {
    if (imported === undefined || (reexportsOnly && !module.exports.has(imported.metatype))) continue;
    if (imported.exports.size === 0 || seen?.has(imported)) continue;
    const own = imported.exports.has(token) ? imported.providers.get(token) : undefined;
    const found = own ?? importedProvider(imported, token, (seen ??= new Set()).add(imported));
    if (found !== undefined) return found;
  }
  return undefined;
}

/** The provider at the end of a chain of `useExisting`. A chain that breaks or loops stays as it is. */
export function followAliases(start: Wrapper): Wrapper {
  if (!start.isAlias) return start;
  const seen = new Set<Wrapper>();
  let wrapper: Wrapper | undefined = start;
  // An override in a test leaves `isAlias` set on Nest 11.
  while (wrapper?.isAlias && wrapper.host !== undefined && wrapper.inject?.length === 1) {
    if (seen.has(wrapper)) return start;
    seen.add(wrapper);
    wrapper = visibleProvider(wrapper.host, unwrapForward(wrapper.inject[0]));
  }
  return wrapper ?? start;
}
