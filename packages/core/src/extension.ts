// What the other packages of this repository build on. It is not published, so it can change.
import './nest/install.js';
import { ownerOf } from './nest/container/providers/ownership.js';

export {
  ALWAYS_OPEN,
  CLOSES_WITH_HANDLER,
  ENTRY_HOOK,
  EXECUTION_INFO,
  FOR_REQUEST,
  HANDLER_OBSERVER,
  IS_IDLE_FOR,
  ONLY_AROUND_HANDLER,
  opens,
  SKIPS_HANDLER,
} from '../../common/src/index.js';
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
} from '../../common/src/index.js';
export { checkApplication } from './nest/container/application-checks.js';
export type { ProviderView } from './nest/container/application-checks.js';
export { bindToApplication, requestOf } from './nest/container/providers/ownership.js';

/** The application that made, or holds, an instance of a class marked by `bindToApplication`. */
export function applicationOf(instance: unknown): { get<T>(token: unknown): T | undefined } | undefined {
  return ownerOf(instance)?.application;
}
