import { inspect, isDeepStrictEqual } from 'node:util';
import { type ExecutionInfo, InvalidUsageError, isThenable } from '../../../common/src/index.js';
import type { LocalSettings } from '../server-connection.interface.js';
import { NoTenantError, PropagationError, TransactionEndedError } from '../transaction.errors.js';
import type { Source, Tenancy } from '../transaction/source.js';
import { begin } from './blocks/begin.js';
import { contextOf, currentContext, currentContexts, type TransactionContext } from './context.js';
import { OTHER_TENANT } from './blocks/late-work.js';
import { propagate, suspend } from './blocks/propagate.js';

/** The tenant of a request. It follows what the guards set until a statement has used it, and then it stays. */
class RequestTenancy implements Tenancy {
  #kept: unknown;

  constructor(
    private readonly execution: ExecutionInfo,
    private readonly tenantOf: (request: never) => unknown,
  ) {}

  get tenant(): unknown {
    return this.#kept ?? this.#ask();
  }

  keep(): boolean {
    const tenant = this.#ask();
    if (!isTenant(tenant)) return true;
    this.#kept ??= tenant;
    return this.#kept === tenant || isDeepStrictEqual(this.#kept, tenant);
  }

  #ask(): unknown {
    try {
      return this.tenantOf(this.execution.transportRequest as never);
    } catch (error) {
      // As from `request.user.tenantId`, before any guard has set the user.
      if (Object(error).name === 'TypeError') return undefined;
      throw error;
    }
  }
}

/** What a listener that follows a request has of that request's context. */
class InheritedTenancy implements Tenancy {
  /** With `refusal`, the request has been answered, and a shared queue may be running the task of another. */
  constructor(
    readonly args: readonly unknown[],
    readonly inherited: Tenancy | undefined,
    private readonly refusal?: () => Error,
  ) {}

  get driver(): Tenancy['driver'] {
    if (this.refusal) throw this.refusal();
    return this.inherited?.driver;
  }

  get tenant(): unknown {
    return this.inherited?.tenant;
  }

  get isExempt(): boolean | undefined {
    return this.inherited?.isExempt;
  }

  keep(): boolean {
    return this.inherited?.keep?.() ?? true;
  }
}

/** The contexts that hand the caller's tenants to a listener which has an execution of its own. */
export function inheritedContexts(follows: ExecutionInfo, args: readonly unknown[]): TransactionContext[] {
  return (currentContexts() ?? []).flatMap(({ engine, tenancy, scope, origin, isAftermath }) => {
    // To have no tenant is handed on too, or the listener would look for one in its payload.
    if (!tenancy && !(engine.options.tenant && origin)) return isAftermath ? contextOf({ engine, isAftermath }) : [];
    const hasLeft = tenancy && scope?.hasEnded && !tenancy.isExempt && follows.isAnswered;
    const refusal = hasLeft ? () => new TransactionEndedError(scope.name, 'a listener', OTHER_TENANT) : undefined;
    return contextOf({ engine, isAftermath, tenancy: new InheritedTenancy(args, tenancy, refusal) });
  });
}

/** The same for an execution that is started by hand inside `asTenant` or `withoutTenant`. */
export function chosenContexts(args: readonly unknown[]): TransactionContext[] {
  return (currentContexts() ?? []).flatMap(({ engine, tenancy, scope }) =>
    tenancy?.isChosen && scope?.hasEnded === false
      ? contextOf({ engine, tenancy: new InheritedTenancy(args, tenancy) })
      : [],
  );
}

/** The tenant of an execution. `resolved` is what `tenantFrom` and `dataSourceFrom` have given. */
export function tenancyOf(
  engine: Source,
  execution: ExecutionInfo,
  resolved: Tenancy | undefined,
): Tenancy | undefined {
  const { tenant } = engine.options;
  if (!tenant && !resolved) return undefined;
  const ambient = currentContext(engine)?.tenancy;
  if (
    ambient instanceof InheritedTenancy &&
    ambient.args.every((argument, index) => argument === execution.args[index])
  ) {
    return ambient;
  }
  if (!tenant) return resolved;
  // A listener that no request has started would take its payload for the request.
  return execution.joined ? undefined : new RequestTenancy(execution, tenant);
}

export function isTenant(value: unknown): boolean {
  return value !== undefined && value !== null && value !== '' && value !== false && !Number.isNaN(value);
}

/** Throws unless a statement here has a tenant, and the one that the earlier statements of its request had. */
export function checkTenant({ engine, tenancy, scope, isAftermath }: TransactionContext): void {
  if (tenancy?.isExempt) return;
  const isSame = tenancy?.keep?.() ?? true;
  const tenant = tenancy?.tenant;
  if (!isTenant(tenant)) throw new NoTenantError(engine.dataSource, { asksRequest: true });
  if (isThenable(tenant)) {
    throw new InvalidUsageError(
      'The tenant option gave a promise.\nLoad the tenant in a guard, and have the option read it from the request.',
    );
  }
  // A hook serves the tenant whose work was stored, whatever has become of the request.
  if (isSame || !scope || isAftermath) return;
  throw new PropagationError(
    `The tenant of the request has changed since the first statement of ${scope.transaction.name}, and a transaction ` +
      'keeps one tenant.\nSet the tenant before the first statement, or use Transactions.asTenant().',
  );
}

/** What `localSettings` has given, as the server takes it. */
export function checkedSettings(given: unknown): LocalSettings {
  const refuse = (problem: string): never => {
    throw new InvalidUsageError(`localSettings ${problem}.\nReturn an object such as { 'app.tenant': id }.`);
  };
  if (Object(given) !== given || Array.isArray(given) || isThenable(given))
    refuse(`gave ${inspect(given, { depth: -1 })}`);
  const settings: Record<string, string> = {};
  for (const [name, value] of Object.entries(given as object)) {
    if (!['string', 'number', 'bigint', 'boolean'].includes(typeof value)) {
      refuse(`gave ${inspect(value, { depth: -1 })} for ${name}`);
    }
    settings[name] = String(value);
  }
  return settings;
}

/** Runs `work` for another tenant, and so in another transaction. For the same tenant it joins the current one. */
export function runFor<T>(
  caller: TransactionContext,
  tenancy: Tenancy,
  name: string,
  work: () => T,
): Promise<Awaited<T>> {
  const current = caller.tenancy;
  const isSame = current && current.isExempt === tenancy.isExempt && isDeepStrictEqual(current.tenant, tenancy.tenant);
  const context = { ...caller, declaration: undefined };
  if (isSame && caller.scope?.hasEnded === false) return propagate(context, {}, name, work);
  return begin({ ...suspend(context), tenancy: { ...tenancy, isChosen: true } }, {}, name, work);
}
