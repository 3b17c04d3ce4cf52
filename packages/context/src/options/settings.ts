import { checkOptions } from './check-options.js';
import { orderSteps } from './order-steps.js';
import type { RequestContextOptions, RequestContextStep } from './request-context-options.interface.js';

/** The options, checked and with their defaults. */
export interface Settings extends Pick<RequestContextOptions, 'generateId' | 'responseHeader' | 'setup' | 'teardown'> {
  readonly idHeaders: readonly string[];
  readonly headers: readonly (readonly [name: string, key: unknown])[];
  readonly keepRequest: boolean;
  readonly keepResponse: boolean;
  readonly steps: readonly RequestContextStep[];
  readonly hasLifecycle: boolean;
}

export function settingsFrom(options: RequestContextOptions): Settings {
  checkOptions(options);
  const steps = orderSteps(options.steps ?? []);
  return {
    idHeaders: options.idHeaders ?? ['x-request-id', 'x-invocation-id'],
    generateId: options.generateId?.bind(options),
    responseHeader: options.responseHeader,
    headers: Object.entries(options.headers ?? {}),
    keepRequest: options.keepRequest ?? false,
    keepResponse: options.keepResponse ?? false,
    setup: options.setup?.bind(options),
    teardown: options.teardown?.bind(options),
    steps,
    hasLifecycle: Boolean(options.setup ?? options.teardown ?? steps.length),
  };
}
