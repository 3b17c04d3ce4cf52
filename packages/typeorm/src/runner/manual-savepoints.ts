import { type Engine, EngineView, type TransactionContext } from '../../../transactions/src/extension.js';
import { type IsolationLevel, UnsupportedOperationError } from '../../../transactions/src/index.js';
import { type Route, STATE, stateAt } from './route.js';

const NAME = 'QueryRunner.startTransaction()';

/** As on a stock runner, the statements that follow `startTransaction()` belong to its savepoint, whoever sends them. */
export class RunnerView extends EngineView<Engine> {
  readonly engine: Engine;

  constructor(private readonly base: EngineView<Engine>) {
    super();
    this.engine = base.engine;
  }

  get context(): TransactionContext {
    let { context } = this.base;
    const savepoints = stateAt(context)?.savepoints;
    if (savepoints)
      for (const savepoint of savepoints) if (savepoint.outer === context.scope) context = savepoint.context;
    return context;
  }
}

function refusal(method: string): Error {
  return new UnsupportedOperationError(
    `Cannot call ${method}() on the runner of a transactional manager: its connection and transaction are managed ` +
      'for you.\nUse @Transactional() or Transactions.run(), or take a runner from dataSource.createQueryRunner().',
  );
}

export async function startSavepoint({ view, ambient }: Route, isolation: IsolationLevel | undefined): Promise<void> {
  const outer = view.context.scope;
  if (!outer || outer.hasEnded) throw refusal('startTransaction');
  const undone = new Error(`${NAME} was rolled back.`);
  await new Promise<void>((started, failed) => {
    const work = (): Promise<void> =>
      new Promise((keep, undo) => {
        const end = (isKept: boolean): Promise<void> => {
          if (isKept) keep();
          else undo(undone);
          return settled.catch((error: unknown) => (error === undone ? undefined : Promise.reject(error)));
        };
        (ambient.runner()[STATE].savepoints ??= []).push({ outer, context: view.engine.context, end });
        started();
      });
    const settled = view.run({ propagation: 'NESTED', isolation, commitOn: [] }, NAME, work);
    settled.catch(failed);
  });
}

export async function endSavepoint({ view }: Route, isKept: boolean): Promise<void> {
  const { context } = view;
  const savepoints = stateAt(context)?.savepoints;
  const latest = savepoints?.at(-1);
  if (!latest || latest.context.scope !== context.scope)
    throw refusal(isKept ? 'commitTransaction' : 'rollbackTransaction');
  savepoints?.pop();
  await latest.end(isKept);
}

/** Begins the transaction, and gives the client that it runs on. */
export async function holdClient({ view }: Route): Promise<object> {
  const { scope } = view.context;
  if (!scope || scope.hasEnded) throw refusal('connect');
  // It is never sent. As it reads the clock, it cannot run ahead of the transaction.
  const placeholder = 'SELECT CURRENT_TIMESTAMP /* QueryRunner.connect() */';
  return await view.execute(placeholder, async (connection) => Reflect.get(connection, 'client') as object);
}
