import { ExecutionError, shared } from '../../common/src/index.js';
import { logFailure } from './log.js';

type Emit = (event: string | symbol, ...args: unknown[]) => boolean;

const STACK_FRAMES = 40;
const DEEPEST_CAUSE = 5;

const state = shared('transactions.refusals', () => ({
  errors: new WeakSet<object>(),
  codes: new Set<unknown>(),
  emit: undefined as Emit | undefined,
}));

/** Work that the package would not run or keep. If nobody handles it, it is logged and the process goes on. */
export class Refusal extends ExecutionError {
  constructor(message: string, options?: { cause?: unknown }) {
    // The caller's own line lies below the frames of this package and of an ORM.
    const limit = Error.stackTraceLimit;
    Reflect.set(Error, 'stackTraceLimit', Math.max(limit, STACK_FRAMES));
    super(message, options);
    Reflect.set(Error, 'stackTraceLimit', limit);
    state.codes.add(this.code);
    markRefusal(this);
  }
}

/** Counts a database's error as a refusal, since the package asked for it. */
export function markRefusal(error: object): void {
  state.errors.add(error);
  if (process.emit !== state.emit) interceptRejections();
}

/** Libraries wrap a driver's error, or rebuild it with the same `code`. */
export function isRefusal(error: unknown, depth = 0): error is Error {
  if (typeof error !== 'object' || error === null || depth > DEEPEST_CAUSE) return false;
  const { code, cause, driverError } = error as Record<string, unknown>;
  return state.errors.has(error) || state.codes.has(code) || isRefusal(driverError ?? cause, depth + 1);
}

// A listener would count as handling every other rejection too, and so change how the process ends.
function interceptRejections(): void {
  const emit = process.emit as Emit;
  state.emit = function (this: unknown, event, ...args): boolean {
    // With --unhandled-rejections=strict, Node raises it as an exception first.
    if (event === 'uncaughtException' && args[1] === 'unhandledRejection' && isRefusal(args[0])) return true;
    if (event !== 'unhandledRejection' || !isRefusal(args[0])) return emit.call(this, event, ...args);
    logFailure('Work that nobody awaited was refused.', args[0]);
    return true;
  };
  Object.assign(process, { emit: state.emit });
}
