import './steady-ticks.js';
import { setTimeout as sleep } from 'node:timers/promises';
import { counters } from './counts.js';
import { core, load, settings } from './packages.js';

const { FastifyAdapter, ExpressAdapter } = await load(`@nestjs/platform-${settings.platform}`);
const { build } = await import(`./${settings.app}.app.js`);
const { module, prepare } = await build(settings);

const created = performance.now();
const adapter = new (FastifyAdapter ?? ExpressAdapter)();
const app = await core.NestFactory.create(module, adapter, { logger: false, abortOnError: false });
prepare?.(app);
await app.listen(0, '127.0.0.1');
const listening = performance.now();

let profiler;
let stopCounting;
const commands = {
  cpu() {
    const { user, system } = process.cpuUsage();
    return user + system;
  },
  async heap() {
    // Several passes, because finalizers and weak references free their objects a pass late.
    for (let pass = 0; pass < 4; pass++) {
      globalThis.gc();
      await sleep(25);
    }
    return process.memoryUsage().heapUsed;
  },
  startCounting: (what) => void (stopCounting = counters[what]()),
  stopCounting: () => stopCounting(),
  async startProfile() {
    const { Session } = await import('node:inspector/promises');
    profiler = new Session();
    profiler.connect();
    await profiler.post('Profiler.enable');
    await profiler.post('Profiler.setSamplingInterval', { interval: 250 });
    await profiler.post('Profiler.start');
  },
  stopProfile: async () => (await profiler.post('Profiler.stop')).profile,
};

process.on('message', async ([command, argument]) => process.send({ value: await commands[command](argument) }));
process.on('disconnect', () => process.exit());
process.send({ value: { port: app.getHttpServer().address().port, boot: listening - created, total: listening } });
