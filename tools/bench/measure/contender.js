import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ToolError } from '../../support/tool.js';
import { startServer } from '../server.js';

const plainReply = (id, user) => ({ id: String(id), user });
const get = (url, user) => fetch(url, { headers: { 'x-user': user }, signal: AbortSignal.timeout(30_000) });

/** One contender's running process, and the checks that it does the scenario's work. */
export class Contender {
  #server;
  #run;
  #settings;
  #sessionName;

  static async start(run, name) {
    const { settings, isEarlier } = run.scenario.contenders[name];
    const { url, restrictedRole } = run.database ?? {};
    const all = { ...run.scenario.settings, ...settings, database: { url, restrictedRole } };
    const project = isEarlier ? run.earlierProject : run.project;
    const sessionName = randomUUID();
    return new Contender(await startServer({ ...run, project }, all, sessionName), run, all, sessionName);
  }

  constructor(server, run, settings, sessionName) {
    this.#server = server;
    this.#run = run;
    this.#settings = settings;
    this.#sessionName = sessionName;
  }

  get startup() {
    return this.#server.startup;
  }

  ask(command) {
    return this.#server.ask(command);
  }

  stop() {
    return this.#server.stop();
  }

  /** Sends load, within `{ seconds, requests }`, and throws unless every reply was right. */
  async load(limits) {
    const { generator, database, scenario, connections } = this.#run;
    const request = { url: `${this.#server.origin}/work/7`, user: 'ada', expected: this.#expected(7, 'ada') };
    const before = { app: await this.ask('cpu'), database: await this.#databaseCpu() };
    const { replies, failed, seconds, cpuSeconds } = await generator.run({
      ...request,
      connections,
      ...limits,
    });
    if (scenario.drain) await sleep(scenario.drain);
    const appCpu = ((await this.#cpuOnceIdle()) - before.app) / replies;
    const databaseCpu = ((await this.#databaseCpu()) - before.database) / replies;
    if (failed > 0) throw new ToolError(`${failed} requests failed or got a wrong reply (${replies} replies).`);
    if (replies === 0) throw new ToolError('It answered no request in time. Raise --seconds.');
    const rows = scenario.writes ? await database.takeRows() : 0;
    if (rows < replies * (scenario.writes ?? 0))
      throw new ToolError(`It sent ${replies} replies but committed ${rows} rows.`);
    const cpu = appCpu + databaseCpu;
    return { replies, rate: replies / seconds, cpu, appCpu, databaseCpu, generator: cpuSeconds / seconds };
  }

  /** One of the counts of app/counts.ts, for each of `requests` that are sent one after another. */
  async count(what, requests) {
    await this.#server.ask('startCounting', what);
    for (let sent = 0; sent < requests; sent++) await this.call(7);
    return (await this.ask('stopCounting')) / requests;
  }

  #databaseCpu() {
    return this.#run.database?.cpuOfSessions(this.#sessionName) ?? 0;
  }

  /** Requests that were in flight when the load stopped must not run into the next contender's turn. */
  async #cpuOnceIdle() {
    let cpu = await this.ask('cpu');
    for (let attempt = 0; attempt < 100; attempt++) {
      const previous = cpu;
      await sleep(15);
      cpu = await this.ask('cpu');
      if (cpu - previous < 1500) break;
    }
    return cpu;
  }

  #expected(id, user) {
    return JSON.stringify((this.#run.scenario.reply ?? plainReply)(id, user));
  }

  /** The load repeats one request, so this is where a contender that mixes up callers or never rolls back fails. */
  async verify() {
    const { database, scenario, connections } = this.#run;
    const paths = this.#settings.elsewhere ? ['elsewhere', 'work'] : ['work'];
    await database?.takeRows();
    for (const path of paths) await Promise.all(Array.from({ length: connections }, (_, id) => this.call(id, path)));
    if (!database) return;
    if (scenario.isAtomic) {
      const { status } = await get(`${this.#server.origin}/work/0`, 'refused');
      if (status !== 500) throw new ToolError(`A request that throws got status ${status}.`);
    }
    const [rows, expected] = [await database.takeRows(), connections * (scenario.writes ?? 0)];
    if (rows !== expected) throw new ToolError(`The good requests wrote ${expected} rows, but ${rows} were committed.`);
  }

  /** Sends one request, and throws unless its reply is right. */
  async call(id, path = 'work') {
    const user = `user-${id}`;
    const response = await get(`${this.#server.origin}/${path}/${id}`, user);
    const [body, expected] = [await response.text(), this.#expected(id, user)];
    if (body !== expected) throw new ToolError(`Expected ${expected}, got ${response.status} ${body}.`);
  }
}
