import type { FactoryProvider, InjectionToken, ModuleMetadata } from '@nestjs/common';
import { undecorated } from '../../../common/src/index.js';
import type { TransactionDriver } from '../driver.interface.js';
import type { Tenancy } from '../transaction/source.js';
import { checkOptions, LIST, NAME, type Rule, type Rules } from '../options/check-options.js';
import { DEFAULT_DATA_SOURCE } from '../options/transaction-options.interface.js';
import { InvalidTransactionOptionsError } from '../transaction.errors.js';
import { getTenancyToken } from './tokens.js';

/** The options of a driver's module that shape its providers, and so cannot come from a factory. */
export interface Wiring {
  /** The name of the data source, if it is not the default one. */
  dataSource?: string;
  /** The modules that export `dataSourceFrom` and `tenantFrom`. */
  imports?: ModuleMetadata['imports'];
  /** A provider, resolved for each execution, that gives the data source to use. */
  dataSourceFrom?: InjectionToken;
  /** A provider, resolved for each execution, whose value is handed to `onBegin`. */
  tenantFrom?: InjectionToken;
}

const TOKEN: Rule = {
  expected: 'an injection token',
  accepts: (value) => ['string', 'symbol', 'function'].includes(typeof value),
};

export const WIRING_RULES: Rules = { dataSource: NAME, imports: LIST, dataSourceFrom: TOKEN, tenantFrom: TOKEN };

/** Parts the options of a `forRoot` into those of a `forRootAsync` and those of its factory. */
export function splitWiring<T extends Wiring>(where: string, options: T): [Wiring, T] {
  if (Object(options) !== options) checkOptions(where, options, {});
  const entries = Object.entries(options);
  const pick = (isWiring: boolean): object =>
    Object.fromEntries(entries.filter(([key]) => Object.hasOwn(WIRING_RULES, key) === isWiring));
  return [pick(true), pick(false) as T];
}

/** The provider that resolves the tenant of each execution, if the wiring has one. */
export function tenancyProviders(
  wiring: Wiring,
  driverOf?: (source: unknown) => TransactionDriver | undefined,
): FactoryProvider<Tenancy>[] {
  const { dataSource = DEFAULT_DATA_SOURCE, dataSourceFrom, tenantFrom } = wiring;
  for (const key of ['dataSourceFrom', 'tenantFrom'] as const) {
    // Ignoring it would run every tenant on the same rows.
    if (key in wiring && wiring[key] === undefined) {
      const problem = `${key} is undefined, which usually comes from a circular import. Move the token to its own file`;
      throw new InvalidTransactionOptionsError('TransactionalModule', problem);
    }
  }
  const inject = [dataSourceFrom, tenantFrom].filter((token) => token !== undefined);
  if (inject.length === 0) return [];
  const useFactory = (...values: unknown[]): Tenancy => ({
    driver: dataSourceFrom === undefined ? undefined : driverOf?.(undecorated(values[0])),
    tenant: tenantFrom === undefined ? undefined : undecorated(values.at(-1)),
  });
  return [{ provide: getTenancyToken(dataSource), inject, useFactory }];
}
