import { constants } from 'node:os';

/** A failure that its message explains, so it is printed without a stack. */
export class ToolError extends Error {}

/**
 * Runs a command-line tool and exits with the code that `main` returns. What `main` hands to `defer` runs in reverse
 * order however the tool ends, Ctrl-C included.
 */
export async function runTool(main) {
  const cleanups = [];
  const interrupted = new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
      process.on(signal, () => resolve(128 + constants.signals[signal]));
    }
  });
  const defer = (cleanup) => void cleanups.push(cleanup);
  let code = await Promise.race([main({ defer }), interrupted]).catch(report);
  while (cleanups.length > 0) {
    try {
      await cleanups.pop()();
    } catch (error) {
      code ||= report(error);
    }
  }
  process.exit(code ?? 0);
}

function report(error) {
  const isExplained = error instanceof ToolError || String(error?.code).startsWith('ERR_PARSE_ARGS');
  console.error(isExplained ? error.message : error);
  return 1;
}
