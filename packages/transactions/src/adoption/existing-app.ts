import type { Rules } from '../options/check-options.js';
import { BOOLEAN } from '../options/check-options.js';
import type { DataSourceSettings } from '../options/transaction-options.interface.js';
import type { Wiring } from '../nest/wiring.js';
import type { EngineOptions } from '../propagation/engine.js';
import { InvalidTransactionOptionsError } from '../transaction.errors.js';
import { existingAppPolicy } from '../transaction/policy.js';
import { isNamed } from './handler-names.js';

/** What `forExistingApp` takes beside the settings of a data source. */
export interface AdoptionOptions {
  /**
   * The handlers that get a transaction, besides those with `@Transactional()`. The default is `'all'`. A list gives them
   * by name or by class, as in `['OrdersController.create', 'BillingController']`.
   */
  handlers?: 'all' | readonly string[];
  /** Adds no transaction, and reports through `Rehearsal` what a transaction would change for each handler. */
  rehearse?: boolean;
}

/** What `forExistingApp` was asked for. */
export interface Adoption<Settings = DataSourceSettings> extends Required<AdoptionOptions> {
  /** The application's own settings, over those of the preset. */
  readonly settings: Settings;
}

export const ADOPTION_RULES: Rules = {
  handlers: {
    expected: "'all' or an array of names, such as ['OrdersController.create', 'BillingController']",
    accepts: (value) => value === 'all' || (Array.isArray(value) && value.every((name) => typeof name === 'string')),
  },
  rehearse: BOOLEAN,
};

const PRESET: DataSourceSettings = {
  always: true,
  outside: 'allow',
  late: 'allow',
  onStatementError: 'continue',
  jobs: 'after-commit',
};

/** `given` has been checked. */
export function adoptionOf<Settings extends object>(
  { handlers = 'all', rehearse = false, ...given }: Settings & AdoptionOptions,
  { tenantFrom, dataSourceFrom }: Wiring,
): Adoption<Settings> {
  if (handlers !== 'all' && (tenantFrom ?? dataSourceFrom) !== undefined) {
    const option = tenantFrom === undefined ? 'dataSourceFrom' : 'tenantFrom';
    const problem = `${option} would give no tenant to the handlers that are left out. Use tenant, or handlers: 'all'`;
    throw new InvalidTransactionOptionsError('TransactionalModule', problem);
  }
  const defined = Object.entries(given).filter(([, value]) => value !== undefined);
  return { handlers, rehearse, settings: { ...PRESET, ...Object.fromEntries(defined) } as Settings };
}

/** The options of an engine that adopts an application. `plain` has its settings, as `forRoot` would pass them. */
export function adopting(plain: EngineOptions, { handlers, rehearse }: Adoption<unknown>): EngineOptions {
  const policy = existingAppPolicy({ needsTenancy: plain.needsTenancy === true || plain.tenant !== undefined });
  if (rehearse) return { ...plain, policy, jobs: 'at-once', coversHandler: () => false };
  return { ...plain, policy, coversHandler: handlers === 'all' ? undefined : (handler) => isNamed(handler, handlers) };
}
