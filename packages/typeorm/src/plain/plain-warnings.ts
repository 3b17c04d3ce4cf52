import type { QueryRunner } from 'typeorm';
import { shared } from '../../../common/src/index.js';
import { type Engine, type TransactionContext, quote } from '../../../transactions/src/extension.js';
import { isJoined } from '../routing/join-data-source.js';
import { dataSourceOf } from '../seams.js';

const FIX =
  'Replace TypeOrmModule.forFeature() with TransactionalModule.forFeature() there, or set ' +
  'TransactionalModule.forRoot({ joinDataSource: true }).';

/** By engine, the classes that start-up has warned of. */
const warned = shared('typeorm.mixed-classes', () => new WeakMap<object, Set<string>>());

const rehearsing = shared('typeorm.rehearsing-engines', () => new WeakSet<object>());

/** In a rehearsal every repository is plain on purpose, and will join once it is over. */
export function expectPlainRepositories(engine: Engine): void {
  rehearsing.add(engine);
}

export function warnOfClass(engine: Engine, name: string, problem: string): void {
  if (rehearsing.has(engine)) return;
  warned.set(engine, (warned.get(engine) ?? new Set<string>()).add(name));
  engine.warnOnce(`plain ${name}`, `${problem}\n${FIX}`);
}

/** For what the graph of providers does not show, such as Active Record. */
export function warnOfPlainWrite({ engine, scope }: TransactionContext, runner: QueryRunner, sql: string): void {
  // On a joined data source, only a runner that was made for the purpose stays outside.
  if (!scope || scope.hasEnded || rehearsing.has(engine) || isJoined(dataSourceOf(runner) as object)) return;
  const { transaction } = scope;
  const { name } = transaction;
  const isAdopted = transaction.attempt.adopted?.identity === runner;
  if (isAdopted || warned.get(engine)?.has(name.split('.')[0])) return;
  engine.warnOnce(
    `plain ${name}`,
    `${name} has sent ${quote(sql)} through a plain repository, the DataSource or a query runner. That is outside ` +
      `its transaction, and survives a rollback.\n${FIX} If it is meant to survive, put it in a Propagation.NOT_SUPPORTED block.`,
  );
}
