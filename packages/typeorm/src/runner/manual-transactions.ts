import { ManualBlocks, type View } from '../../../transactions/src/drivers/index.js';
import { type Engine, EngineView, type TransactionContext } from '../../../transactions/src/extension.js';
import { type IsolationLevel, UnsupportedOperationError } from '../../../transactions/src/index.js';
import { type Route, STATE, stateAt } from './route.js';

/** As on a stock runner, the statements that follow `startTransaction()` belong to it, whoever sends them. */
export class RunnerView extends EngineView<Engine> {
  readonly engine: Engine;

  constructor(private readonly base: View) {
    super();
    this.engine = base.engine;
  }

  get context(): TransactionContext {
    let { context } = this.base;
    const started = stateAt(context)?.started;
    if (started) for (const { outer, inner } of started) if (outer === context.scope) context = inner;
    return context;
  }

  override enter<T>(work: () => T): T {
    return this.context === this.engine.context ? work() : super.enter(work);
  }
}

export function refusal(method: string): Error {
  return new UnsupportedOperationError(
    `Cannot call ${method}() on the runner of a transactional manager: its connection and transaction are managed ` +
      'for you.\nUse @Transactional() or Transactions.run(), or take a runner from dataSource.createQueryRunner().',
  );
}

/** Whether stock TypeORM would have a transaction on this route's runner, and so set a savepoint in place of another. */
export function isInOwnTransaction({ view, isPinned }: Route): boolean {
  const { context } = view;
  return isPinned || (stateAt(context)?.started?.some(({ inner }) => inner.scope === context.scope) ?? false);
}

export async function startTransaction(route: Route, isolation?: IsolationLevel): Promise<void> {
  const { view, ambient } = route;
  const outer = view.context.scope;
  if (!outer || outer.hasEnded) throw refusal('startTransaction');
  const blocks = new ManualBlocks(view, 'QueryRunner.startTransaction()');
  await (isInOwnTransaction(route) ? blocks.savepoint('typeorm', isolation) : blocks.begin({ isolation }));
  const state = blocks.enter(() => ambient.runner()[STATE]);
  (state.started ??= []).push({ outer, inner: blocks.view.context, blocks });
}

export async function endTransaction({ view }: Route, how: 'commit' | 'rollback'): Promise<void> {
  const { context } = view;
  const started = stateAt(context)?.started;
  const latest = started?.at(-1);
  if (!latest || latest.inner.scope !== context.scope) throw refusal(`${how}Transaction`);
  started?.pop();
  await latest.blocks[how]();
}
