import type { QueryRunner } from 'typeorm';
import { currentContexts, quote } from '../../../transactions/src/extension.js';
import { howToJoin } from '../routing/join-data-source.js';
import { sourceAt } from '../runner/route.js';
import { dataSourceOf } from '../seams.js';

/** A plain runner has a connection of its own, on which nobody has set the tenant. */
export function warnOfMissedTenant(runner: QueryRunner, sql: string): void {
  for (const context of currentContexts() ?? []) {
    const { engine, tenancy, scope } = context;
    if (!engine.options.tenant || !tenancy || tenancy.isExempt) continue;
    const dataSource = sourceAt(context)?.dataSource;
    if (!dataSource || dataSource !== dataSourceOf(runner)) continue;
    if (scope?.transaction.attempt.adopted?.identity === runner) continue;
    const name = scope?.transaction.name ?? 'A handler';
    engine.warnOnce(
      `tenant ${name}`,
      `${name} has sent ${quote(sql)} on a plain query runner, where the tenant is not set, so it may reach the rows ` +
        `of every tenant.\n${howToJoin(dataSource)} If that is meant, put it in Transactions.withoutTenant().`,
    );
  }
}
