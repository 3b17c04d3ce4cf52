import { Test, type TestingModule, type TestingModuleBuilder } from '@nestjs/testing';
import { EXECUTION_SIGNAL } from 'nest-execution';
import { FakeDatabase, withRollback } from 'nest-execution/testing';

declare class Clock {
  now(): number;
}

declare class Session {
  id: number;
}

const builder = Test.createTestingModule({ imports: [new FakeDatabase({ dataSource: 'audit' }).module] });

export const chained: TestingModuleBuilder = builder
  .overrideProvider(Session)
  .useExecution((next) => next({ id: 1 }))
  .overrideProvider('NAME')
  .useExecution((next) => next('anything'))
  .overrideProvider(Clock)
  .useValue({});

builder.overrideProvider(Session).useExecution(
  (next, clock, signal, name: string) => {
    // @ts-expect-error -- the dependency is inferred, not any
    clock.later();
    return signal.aborted ? name : next({ id: clock.now() });
  },
  { inject: [Clock, EXECUTION_SIGNAL, 'NAME'] },
);

// @ts-expect-error -- a Session must be lent
builder.overrideProvider(Session).useExecution((next) => next('session'));

// @ts-expect-error -- nothing is injected
builder.overrideProvider(Session).useExecution((next, clock: Clock) => next({ id: clock.now() }));

// @ts-expect-error -- the dependency is a Clock
builder.overrideProvider(Session).useExecution((next, session: Session) => next(session), { inject: [Clock] });

// @ts-expect-error -- a guard cannot be an execution provider
builder.overrideGuard(Session).useExecution(() => {});

const sessions = new FakeDatabase<Session>();
export const written: Promise<Session> = sessions.write({ id: 1 });
export const ids: number[] = sessions.committed.map(({ id }) => id);

// @ts-expect-error -- it holds sessions
void sessions.write('session');

declare const module: TestingModule;
export const result: Promise<number> = withRollback(module.createNestApplication(), async () => 1);
export const direct: Promise<string> = withRollback(module, () => 'value');
