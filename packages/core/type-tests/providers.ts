import { type DynamicModule, type ExecutionContext, Module, type Provider } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  EXECUTION_CONTEXT,
  EXECUTION_SIGNAL,
  executionProvider,
  type ExecutionRunner,
  InjectLive,
} from 'nest-execution';
import { of } from 'rxjs';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** Compiles only if the argument has exactly the type `Expected`. */
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...proof: Same<Expected, Actual> extends true ? [] : [never]
) => void;

declare class Database {
  transaction<T>(work: (session: Session) => Promise<T>): Promise<T>;
}

declare class Session {
  id: number;
}

@Module({
  providers: [
    Database,
    { provide: Session, inject: [Database], useExecution: (next, db: Database) => db.transaction((it) => next(it)) },
    { provide: 'STOCK', useFactory: () => 1 },
  ],
})
export class PlainModule {}

// @ts-expect-error -- useExecution must be a function
@Module({ providers: [{ provide: 'A', useExecution: 1 }] })
export class MalformedModule {}

export const dynamic: DynamicModule = {
  module: PlainModule,
  providers: [Database, { provide: 'A', useExecution: (next) => next(1) }],
};

// @ts-expect-error -- a dynamic module's providers are still checked
export const malformed: DynamicModule = { module: PlainModule, providers: [{ provide: 'A' }] };

export const readBack: Provider[] | undefined = dynamic.providers;
export const handedOver: DynamicModule = { module: PlainModule, providers: readBack };

const inferred = executionProvider({
  provide: Session,
  inject: [
    Database,
    EXECUTION_CONTEXT,
    EXECUTION_SIGNAL,
    { token: Database, optional: true },
    InjectLive(Session),
    'NAME',
  ],
  useExecution(next, db, context, signal, maybe, live, name: string) {
    is<Database>()(db);
    is<ExecutionContext>()(context);
    is<AbortSignal>()(signal);
    is<Database | undefined>()(maybe);
    is<Session>()(live);
    return next({ id: name.length });
  },
});

export const testing = Test.createTestingModule({
  providers: [inferred, executionProvider({ provide: 'A', useExecution: (next) => next(1) })],
});

export const factory: Provider = { provide: 'A', inject: [InjectLive(Session)], useFactory: (it: Session) => it };

// @ts-expect-error -- the dependency is a Database
executionProvider({ provide: 'A', inject: [Database], useExecution: (next, it: Session) => next(it) });

// @ts-expect-error -- there is no second dependency
executionProvider({ provide: 'A', inject: [Database], useExecution: (next, _: Database, it: Session) => next(it) });

// @ts-expect-error -- a Session must be lent
executionProvider({ provide: Session, useExecution: (next) => next('session') });

declare const runner: ExecutionRunner;

is<Promise<number>>()(runner.run(Session, async (session) => session.id));
is<Promise<string>>()(runner.run(Session, () => of('last')));
void runner.run([Database, EXECUTION_SIGNAL], (db, signal) => {
  is<Database>()(db);
  is<AbortSignal>()(signal);
});

// @ts-expect-error -- the instance is a Database
void runner.run(Database, (session: Session) => session);
