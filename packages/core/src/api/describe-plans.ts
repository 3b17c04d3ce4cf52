import type { INestApplicationContext } from '@nestjs/common';
import { ExecutionRunner } from '../../../common/src/index.js';
import type { StandaloneRunner } from '../nest/calls/standalone-runner.js';
import { describePlan, type PlanDescription } from '../plan/describe.js';

/**
 * What each handler of an application will run. Call it after `app.init()` or `app.listen()`, which make the plans.
 * A handler that stays on Nest's own code path has none, and is not listed.
 */
export function describePlans(app: Pick<INestApplicationContext, 'get'>): PlanDescription[] {
  const runner = app.get(ExecutionRunner, { strict: false }) as StandaloneRunner;
  return runner.application().plans.map(describePlan);
}
