import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { freePort } from '../support/processes.js';
import { launchSource, sampleFile, untilServing } from '../support/sample.js';

const LOG_TAIL = 4000;
const sibling = (file) => new URL(file, import.meta.url).href;

/** A bank in a process of its own: the sample, unchanged, or the one of banks/ that `bank` names. */
export class BankProcess {
  /** For each process that ended without being told to, a function that gives its last output. */
  deaths = [];
  url;
  /** Gives the end of what the latest process wrote to its standard error. */
  lastOutput;
  #main;
  #env;
  #preload;
  #child;
  #isAskedToEnd = false;

  constructor(databaseUrl, { bank, sabotage, tracer }) {
    this.#main = bank ? fileURLToPath(sibling('banks/main.ts')) : sampleFile('bank', 'main.ts');
    this.#env = {
      DATABASE_URL: databaseUrl,
      PGAPPNAME: 'bank',
      CHAOS_BANK: bank,
      CHAOS_BREAK: sabotage,
      NO_COLOR: '1',
    };
    this.#preload = [tracer && 'tracer.ts', 'probe.js', sabotage && 'sabotage.js'].filter(Boolean).map(sibling);
  }

  get isRunning() {
    return this.#child.isRunning();
  }

  async start() {
    const port = await freePort();
    const options = { env: { ...this.#env, PORT: port }, preload: this.#preload };
    const child = launchSource(this.#main, {
      ...options,
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    this.#child = child;
    this.#isAskedToEnd = false;
    let log = '';
    this.lastOutput = () => log;
    child.stderr.on('data', (chunk) => (log = (log + chunk).slice(-LOG_TAIL)));
    child.once('exit', (code, signal) => {
      if (!this.#isAskedToEnd) this.deaths.push(() => `A bank ended with ${signal ?? code}. Its last output:\n${log}`);
    });
    const url = `http://127.0.0.1:${port}`;
    await untilServing(child, url).catch((cause) => Promise.reject(new Error(log, { cause })));
    this.url = url;
  }

  async kill() {
    this.#isAskedToEnd = true;
    await this.#child?.stop('SIGKILL');
  }

  /** How many pooled connections are checked out, and how many callers wait for one. */
  async pool() {
    if (!this.#child.connected) return { checkedOut: 0, waiting: 0 };
    const reply = once(this.#child, 'message', { signal: AbortSignal.timeout(10_000) });
    this.#child.send('pool');
    const [counts] = await reply;
    if (counts.pools === 0) throw new Error('The probe saw no pool: the bank uses another copy of pg.');
    return counts;
  }
}
