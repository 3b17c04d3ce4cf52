import type { Type } from '@nestjs/common';
import { checkApplication, type ProviderView } from '../../../core/src/extension.js';
import type { Engine } from '../propagation/engine.js';
import { declarationsOf } from './declaration.js';
import { EngineRegistry } from './engine.registry.js';
import { getEngineToken, getTenancyToken } from './tokens.js';
import { methodsOf } from './transactional-class.js';

/** The tokens that `root` injects, at any depth. */
function tokensReachedBy(root: ProviderView): Set<unknown> {
  const seen = new Set<string>();
  const tokens = new Set<unknown>();
  const queue = [root];
  for (const { dependencies } of queue) {
    for (const { target } of dependencies) {
      const key = `${target?.moduleName} ${target?.name}`;
      if (!target || seen.has(key)) continue;
      seen.add(key);
      tokens.add(target.token);
      queue.push(target);
    }
  }
  return tokens;
}

/** `tenantFrom` is resolved when the transaction opens, which for such a guard is before it has seen the user. */
function warnOfGuard(guard: ProviderView, type: Type, engines: readonly Engine[]): void {
  const reached = tokensReachedBy(guard);
  for (const engine of engines) {
    if (!reached.has(getEngineToken(engine.dataSource))) continue;
    engine.warnOnce(
      `guard ${type.name}`,
      `The guard ${type.name} reaches the data source "${engine.dataSource}", so tenantFrom is resolved before that ` +
        'guard has run, and cannot see the user that it sets.\nUse forRoot({ tenant: (request) => id }), which is ' +
        'asked when a statement needs it, and load the user in Transactions.withoutTenant().',
    );
  }
}

/** A decorator that names no data source applies to the default one, even in a class that only uses another. */
function warnOfIdleOptions(provider: ProviderView, type: Type, engines: readonly Engine[]): void {
  const methods = [...methodsOf(type)].filter(([, { value }]) => declarationsOf(value).length > 0);
  if (methods.length === 0) return;
  const tokens = tokensReachedBy(provider);
  const reached = engines.filter(({ dataSource }) => tokens.has(getEngineToken(dataSource)));
  for (const [key, { value }] of methods) {
    const declared = declarationsOf(value).map(({ dataSource }) => dataSource);
    const meant = reached.find(({ dataSource }) => !declared.includes(dataSource));
    const idle = engines.find((engine) => declared.includes(engine.dataSource) && !isReachable(engine, reached));
    if (!meant || !idle) continue;
    idle.warnOnce(
      `idle options ${type.name}`,
      `@Transactional() on ${type.name}.${key} applies to the data source "${idle.dataSource}", which that class ` +
        `never reaches. It uses "${meant.dataSource}".\nAdd dataSource: '${meant.dataSource}' to its options.`,
    );
  }
}

/** A data source that every handler gets, or that plain repositories join, may be used without any injection. */
function isReachable(engine: Engine, reached: readonly Engine[]): boolean {
  return (
    reached.includes(engine) || engine.options.always === true || Reflect.get(engine.options, 'joinDataSource') === true
  );
}

checkApplication('transactions.reach', (providers) => {
  const registry = providers.find(({ token }) => token === EngineRegistry)?.instance as EngineRegistry | undefined;
  const engines = [...(registry?.engines.values() ?? [])];
  const resolvedEarly = engines.filter(
    ({ dataSource, options }) => options.driver && providers.some(({ token }) => token === getTenancyToken(dataSource)),
  );
  for (const provider of providers) {
    const { type } = provider;
    if (!type) continue;
    if (resolvedEarly.length > 0 && 'canActivate' in type.prototype) warnOfGuard(provider, type, resolvedEarly);
    if (engines.length > 1) warnOfIdleOptions(provider, type, engines);
  }
});
