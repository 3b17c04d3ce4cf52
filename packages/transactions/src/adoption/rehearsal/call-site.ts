import { LOCK_LIBRARIES } from '../lock-libraries.js';

type Callee = (...args: never[]) => unknown;

/** In-process publishers, which leave no trace on any socket. */
const PUBLISHERS = ['graphql-subscriptions'];
const PACKAGE = /^.*node_modules\/((?:@[^/]+\/)?[^/]+)/;
const FRAMES = 12;

function capture(
  callee: Callee,
  prepare?: (error: unknown, frames: NodeJS.CallSite[]) => unknown,
): { stack?: unknown } {
  const { stackTraceLimit, prepareStackTrace } = Error;
  const holder: { stack?: unknown } = {};
  Reflect.set(Error, 'stackTraceLimit', FRAMES);
  if (prepare) Reflect.set(Error, 'prepareStackTrace', prepare);
  Error.captureStackTrace(holder, callee);
  const captured = prepare ? { stack: holder.stack } : holder;
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  if (prepare) Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  return captured;
}

/** The files of the callers, as they were loaded. A source map would hide which package they belong to. */
function filesAbove(callee: Callee): string[] {
  const { stack } = capture(callee, (_, frames) =>
    frames.filter((frame) => !frame.isAsync()).map((frame) => frame.getFileName()?.replaceAll('\\', '/') ?? ''),
  );
  return Array.isArray(stack) ? stack : [];
}

// A package that is linked, rather than installed, is not under node_modules.
const OWN_FOLDER = /^(.+\/)transactions\/src\/adoption\//.exec((() => filesAbove(filesAbove))()[0] ?? '')?.[1];

function isForeign(file: string): boolean {
  return file !== '' && !file.startsWith('node:') && !(OWN_FOLDER && file.startsWith(OWN_FOLDER));
}

/** Whether the nearest caller of `callee` is in a file that `pattern` matches. */
export function isCalledFrom(pattern: RegExp, callee: Callee): boolean {
  return pattern.test(filesAbove(callee).find(isForeign) ?? '');
}

/** A line of the application. */
export class CallSite {
  constructor(
    private readonly trace: { stack?: unknown },
    private readonly depth: number,
  ) {}

  /** Formatting a stack is slow, and few sites are ever shown. */
  get line(): string | undefined {
    return String(this.trace.stack).split(/\n\s*at (?:async )?/)[this.depth + 1];
  }
}

/** What the stack shows at one moment. */
export interface Sighting {
  readonly site: CallSite | undefined;
  /** The kind of library that is running, if it is one that matters. */
  readonly library: 'lock' | 'publisher' | undefined;
}

/** Looks at the callers of `callee`. */
export function sight(callee: Callee): Sighting {
  const files = filesAbove(callee);
  const depth = files.findIndex((file) => isForeign(file) && !file.includes('node_modules'));
  const packages = files.map((file) => PACKAGE.exec(file)?.[1] ?? '');
  const isIn = (libraries: readonly string[]) => packages.some((name) => libraries.includes(name));
  return {
    site: depth < 0 ? undefined : new CallSite(capture(callee), depth),
    library: isIn(LOCK_LIBRARIES) ? 'lock' : isIn(PUBLISHERS) ? 'publisher' : undefined,
  };
}
