import { once } from 'node:events';
import { launch } from '../support/processes.js';
import { ToolError } from '../support/tool.js';

const ANSWER_LIMIT = 120_000;

/** Starts a contender in a process of its own. `ask` runs one of the commands of app/main.js there. */
export async function startServer({ project, program, nest, platform }, settings, sessionName) {
  // A contender idles between its turns, and must not start each with a shrunken heap.
  const args = ['--expose-gc', '--no-memory-reducer', project.entry, JSON.stringify({ nest, platform, ...settings })];
  const env = { ...process.env, NODE_ENV: 'production', PGAPPNAME: sessionName };
  const child = launch(program, args, { env, stdio: ['ignore', 2, 2, 'ipc'] });

  async function answer() {
    const message = once(child, 'message', { signal: AbortSignal.timeout(ANSWER_LIMIT) }).catch(() => []);
    const [reply] = await Promise.race([message, child.exited.then(() => [])]);
    if (reply) return reply.value;
    const reason = child.isRunning() ? 'stopped answering' : `ended with code ${await child.exited}`;
    await child.stop('SIGKILL');
    throw new ToolError(`Its process ${reason}.`);
  }

  const { port, boot, total } = await answer();
  return {
    origin: `http://127.0.0.1:${port}`,
    startup: { boot, total },
    ask(...command) {
      child.send(command, () => {});
      return answer();
    },
    stop: () => child.stop('SIGKILL'),
  };
}
