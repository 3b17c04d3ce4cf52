import './nest/install.js';

export {
  CapturedValueError,
  DependencyCycleError,
  EXECUTION_CONTEXT,
  EXECUTION_SIGNAL,
  ExecutionAbandonedError,
  ExecutionEndedError,
  ExecutionError,
  executionProvider,
  ExecutionRunner,
  HoldExecution,
  InjectLive,
  InvalidProviderError,
  InvalidUsageError,
  LiveValueError,
  MissingDependencyError,
  NextNotCalledError,
  NextOverlapError,
  NextTooLateError,
  OutsideExecutionError,
  ProviderNotOpenError,
  UnsupportedVersionError,
  UseExecution,
} from '../../common/src/index.js';
export type { AsyncOptions, ExecutionProvider, Next, RunOptions } from '../../common/src/index.js';
export { ExecutionModule } from './api/execution.module.js';
export type { ExecutionOptions } from './api/execution.module.js';
export { RunInExecution } from './api/run-in-execution.decorator.js';
export { describePlans } from './api/describe-plans.js';
export type { PlanDescription, StepDescription } from './plan/describe.js';
