import { inspect } from 'node:util';
import { Logger } from '@nestjs/common';
import { ExecutionError } from './execution.error.js';
import { shared } from './shared.js';

type Emit = (event: string | symbol, ...args: unknown[]) => boolean;

const STACK_FRAMES = 40;
const DEEPEST_CAUSE = 5;
const LATE_WORK: readonly unknown[] = ['TRANSACTION_ENDED', 'EXECUTION_ENDED'];

const logger = new Logger('Execution');

const state = shared('refusals', () => ({
  errors: new WeakSet<object>(),
  /** Those that have stopped an application from starting. */
  fatal: new WeakSet<object>(),
  /** Whether one that was logged may have cut the main function of a script short. */
  isScriptInDoubt: false,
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
    markRefusal(this);
  }
}

/** Counts a database's error as a refusal, since the package asked for it. */
export function markRefusal(error: object): void {
  state.errors.add(error);
  if (process.emit !== state.emit) interceptUnhandled();
}

export function isRefusal(error: unknown): error is Error {
  return refusalIn(error) !== undefined;
}

/** An application that has failed to start must not linger, whatever the error. */
export function noteFailedStart(error: unknown): void {
  if (isRefusal(error)) state.fatal.add(error);
}

/** A script that gets as far as closing its application has come to its end. */
export function noteClosed(): void {
  state.isScriptInDoubt = false;
}

/** Libraries wrap a driver's error. */
function refusalIn(error: unknown, depth = 0): object | undefined {
  if (typeof error !== 'object' || error === null || depth > DEEPEST_CAUSE || state.fatal.has(error)) return undefined;
  const { cause, driverError } = error as Record<string, unknown>;
  return state.errors.has(error) ? error : refusalIn(driverError ?? cause, depth + 1);
}

function raisesRejections(): boolean {
  return /--unhandled-rejections[= ]strict/.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`);
}

function absorb(event: string | symbol, error: unknown, origin: unknown): boolean {
  const refusal = (event === 'unhandledRejection' || event === 'uncaughtException') && refusalIn(error);
  if (!refusal) return false;
  // In the strict mode its own event follows. Otherwise this is a top-level await, and the program itself has failed.
  if (origin === 'unhandledRejection') return raisesRejections();
  logger.error('Work that nobody awaited was refused.', inspect(error));
  state.isScriptInDoubt ||= !LATE_WORK.includes(Reflect.get(refusal, 'code'));
  return true;
}

// A listener would count as handling every other error too, and so change how the process ends.
function interceptUnhandled(): void {
  const emit = process.emit as Emit;
  state.emit = function (this: unknown, event, ...args): boolean {
    if (event === 'beforeExit' && state.isScriptInDoubt) process.exitCode ||= 1;
    return absorb(event, args[0], args[1]) || emit.call(this, event, ...args);
  };
  Object.assign(process, { emit: state.emit });
}
