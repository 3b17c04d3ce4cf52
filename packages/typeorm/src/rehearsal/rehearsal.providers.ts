import type { Provider } from '@nestjs/common';
import {
  ALWAYS_OPEN,
  EXECUTION_INFO,
  type ExecutionInfo,
  executionProvider,
  IS_IDLE_FOR,
  ONLY_AROUND_HANDLER,
} from '../../../common/src/index.js';
import {
  type Engine,
  existingAppPolicy,
  findDeclaration,
  unnamedIsolationOf,
} from '../../../transactions/src/extension.js';
import { type DataSourceSettings, getEngineToken } from '../../../transactions/src/index.js';
import type { TypeOrmDriver } from '../driver/typeorm.driver.js';
import { Rehearsal } from './rehearsal.service.js';
import { type Prospect, RehearsedRun } from './rehearsed-run.js';
import { isWatched, watching, watchStatements } from './watch-statements.js';

const WITHOUT_TRANSACTION: readonly unknown[] = ['SUPPORTS', 'NOT_SUPPORTED', 'NEVER'];

function driverOf({ options }: Engine): TypeOrmDriver {
  return options.driver as TypeOrmDriver;
}

/** Nothing for a handler that would get no transaction. */
function prospectOf(
  engine: Engine,
  defaults: DataSourceSettings,
  { kind, handler }: ExecutionInfo,
): Prospect | undefined {
  const own = findDeclaration(handler, engine.dataSource)?.options;
  if (own ? WITHOUT_TRANSACTION.includes(own.propagation) : kind === 'sse' || kind === 'field') return undefined;
  const {
    isolation = unnamedIsolationOf(driverOf(engine), existingAppPolicy({ needsTenancy: false })),
    begin,
    commitOn,
    idleWarning,
  } = { ...defaults, ...own };
  return {
    isolation,
    commitOn,
    idleWarning,
    readsEarly: isolation === 'READ COMMITTED' && begin !== 'first-statement',
  };
}

/** Watches each handler from where its transaction would be, given the `settings` that it would have. */
export function rehearsalProviders(name: string, settings: DataSourceSettings): Provider[] {
  const token = `Rehearsal(${name})`;
  const watcher = executionProvider({
    provide: token,
    inject: [getEngineToken(name), Rehearsal, EXECUTION_INFO],
    async useExecution(next, engine: Engine, rehearsal, info) {
      const { dataSource } = driverOf(engine);
      if (info.joined && isWatched(dataSource)) return await next(undefined);
      const prospect = prospectOf(engine, settings, info);
      const run = prospect && new RehearsedRun(rehearsal, info, prospect);
      rehearsal.runs = (rehearsal.runs ?? 0) + 1;
      try {
        const reply = await watching(dataSource, run, () => next(undefined));
        run?.end(info.lastRunFailed ? { error: info.failures.at(-1) } : undefined);
        return reply;
      } catch (error) {
        run?.end({ error });
        throw error;
      }
    },
  });
  const opener = {
    provide: `AlwaysOpen(${token})`,
    inject: [getEngineToken(name), Rehearsal],
    useFactory(engine: Engine, rehearsal: Rehearsal) {
      const { dataSource, dialect } = driverOf(engine);
      watchStatements(dataSource, dialect);
      rehearsal.runs ??= 0;
      return { [ALWAYS_OPEN]: [token], [ONLY_AROUND_HANDLER]: true };
    },
  };
  return [Object.assign(watcher, { [IS_IDLE_FOR]: () => true }), opener];
}
