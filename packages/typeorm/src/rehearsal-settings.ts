import type { ModulesContainer } from '@nestjs/core';
import { getTransactionalEntityManagerToken } from './tokens.js';
import type { TransactionalModuleOptions } from './transactional-options.interface.js';

/**
 * The settings for the transactions that an application asks for itself during a rehearsal. They are those of the
 * preset, less what would reach other code. An application that uses `forFeature` keeps the rules that it has had.
 */
export function rehearsalSettings(
  preset: TransactionalModuleOptions,
  modules: ModulesContainer,
  dataSource: string,
): TransactionalModuleOptions | undefined {
  const manager = getTransactionalEntityManagerToken(dataSource);
  const providers = [...modules.values()].flatMap((module) => [...module.providers.values()]);
  if (providers.some(({ inject }) => inject?.includes(manager))) return undefined;
  return { ...preset, always: false, jobs: 'at-once', onBegin: undefined, localSettings: undefined };
}
