// If the declarations were lost and the imports were `any`, these lines would compile and tsc would say so.
import { executionProvider } from 'nest-execution';
import { Transactional } from 'nest-execution/typeorm';

class Clock {
  now = 0;
}

// @ts-expect-error: the dependency is a Clock.
executionProvider({ provide: 'TIME', inject: [Clock], useExecution: (next, clock) => next(clock.later) });

// @ts-expect-error: there is no such level.
Transactional({ isolation: 'SOMETIMES' });
