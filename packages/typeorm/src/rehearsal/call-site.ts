type Callee = (...args: never[]) => unknown;

const FRAMES = 30;
const IN_TYPEORM = /node_modules[\\/]typeorm[\\/]/;

function capture(callee: Callee, prepare: unknown): { stack?: unknown } {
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
  const { stack } = capture(callee, (_: unknown, frames: NodeJS.CallSite[]) =>
    frames.map((frame) => frame.getFileName() ?? ''),
  );
  return Array.isArray(stack) ? stack : [];
}

// A package that is linked, rather than installed, is not under node_modules.
const OWN_FOLDER = /^(.+[\\/])typeorm[\\/]src[\\/]rehearsal[\\/]/.exec(filesAbove(filesAbove)[0] ?? '')?.[1];

function isForeign(file: string): boolean {
  return (
    file !== '' && !file.startsWith('node:') && !IN_TYPEORM.test(file) && !(OWN_FOLDER && file.startsWith(OWN_FOLDER))
  );
}

/** Where a call was made. */
export class CallSite {
  readonly #files: string[];
  readonly #trace: { stack?: unknown };

  /** Leaves out `callee` and what it has called. */
  constructor(callee: Callee) {
    this.#files = filesAbove(callee);
    this.#trace = capture(callee, undefined);
  }

  /** The application's nearest line, or else that of the library which called TypeORM. */
  get line(): string {
    const lines = String(this.#trace.stack)
      .split(/\n\s*at (?:async )?/)
      .slice(1);
    const own = this.#files.findIndex((file) => isForeign(file) && !file.includes('node_modules'));
    return lines[own] ?? lines[this.#files.findIndex(isForeign)] ?? 'an unknown place';
  }
}
