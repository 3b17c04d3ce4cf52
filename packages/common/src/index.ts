import './nest-types.js';

export { ambientSlot, keepingProviders } from './ambient-slot.js';
export type { AmbientSlot } from './ambient-slot.js';
export type { AsyncOptions } from './async-options.js';
export { executionProvider } from './execution-provider.js';
export type { ExecutionDependency, ExecutionProvider, Injected, InjectedAll, Next } from './execution-provider.js';
export { ExecutionRunner } from './execution-runner.js';
export type { RunOptions, RunResult } from './execution-runner.js';
export { ExecutionError } from './execution.error.js';
export {
  ALWAYS_OPEN,
  CLOSES_WITH_HANDLER,
  ENTRY_HOOK,
  EXECUTION_INFO,
  FOR_REQUEST,
  followRequest,
  followsRequest,
  HANDLER_OBSERVER,
  holdersOf,
  IS_IDLE_FOR,
  ONLY_AROUND_HANDLER,
  SKIPS_HANDLER,
} from './extension-points.js';
export type {
  Entry,
  EntryHook,
  ExecutionInfo,
  ExecutionKind,
  HandlerInfo,
  HandlerObserver,
  ListedHandler,
  ObservedRun,
  RequestFollower,
  SkipsHandler,
} from './extension-points.js';
export { HoldExecution, holdsExecution, namedTokens, UseExecution } from './handler.decorators.js';
export { installedVersion } from './installed-version.js';
export { indirectionOf, InjectLive, opens } from './live-token.js';
export type { LiveToken } from './live-token.js';
export type { ExecutionModuleMetadata } from './nest-types.js';
export { postponeListener, postponementOf } from './postponed-listener.js';
export { currentRequestId, JOB_REQUEST_ID } from './request-id.js';
export { isRefusal, markRefusal, noteClosed, noteFailedStart, Refusal } from './refusal.js';
export {
  ExecutionAbandonedError,
  ExecutionEndedError,
  LiveValueError,
  NextNotCalledError,
  NextOverlapError,
  NextTooLateError,
  OutsideExecutionError,
  ProviderNotOpenError,
} from './runtime.errors.js';
export { Shared, shared } from './shared.js';
export {
  CapturedValueError,
  DependencyCycleError,
  InvalidProviderError,
  InvalidUsageError,
  MissingDependencyError,
  UnsupportedVersionError,
} from './startup.errors.js';
export { neverDecorated, settleDecoration, undecorated } from './decoration.js';
export { callEagerly, isThenable } from './thenable.js';
export { tokenName } from './token-name.js';
export { EXECUTION_CONTEXT, EXECUTION_SIGNAL } from './tokens.js';
export type { TypedToken } from './tokens.js';
export { wrapMethod } from './wrap-method.js';
export type { Method } from './wrap-method.js';
