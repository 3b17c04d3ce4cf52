import { setTimeout as sleep } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { ContextIdFactory, ModuleRef } from '@nestjs/core';
import { dependencies, injectable } from './classes.js';
import { enhancersOf } from './enhancers.js';
import { hostOf } from './host.js';
import { strategyOf } from './strategies.js';
import { TRANSPORTS } from './transports/index.js';
import { callOf, World } from './world.js';

const firstLine = (error) => String(error?.message ?? error).split('\n')[0];

function moduleOf(world, enhancers) {
  const { scenario, side, transport } = world;
  const Host = hostOf(world, enhancers);
  class AppModule {
    onModuleInit() {
      enhancers.register(world.app, 'module init');
    }

    configure(consumer) {
      if (!scenario.middleware) return;
      function use(request, response, next) {
        world.note(callOf(request), 'middleware', this);
        next();
      }
      consumer.apply(injectable(world, 'Middleware', { injects: scenario.middleware }, { use })).forRoutes(Host);
    }
  }
  const { imports = [], controllers = [], providers = [] } = transport.metadata(Host);
  Module({
    imports: [dependencies(world), enhancers.imported, ...side.imports(scenario), ...imports],
    controllers,
    providers: [...providers, ...enhancers.providers],
  })(AppModule);
  return { AppModule, Host };
}

async function run(world, logged, defer) {
  const { scenario, side, transport, clock } = world;
  const enhancers = enhancersOf(world);
  const { AppModule, Host } = moduleOf(world, enhancers);
  const logger = { log() {}, warn() {}, error: (error) => logged.push(firstLine(error)) };
  const app = await transport.create(AppModule, { logger, abortOnError: false, forceCloseConnections: true }, scenario);
  // An execution that hangs has been observed by then, and would hold up the next case.
  defer(() => Promise.race([app.close(), sleep(500)]));
  Object.assign(world, { app, moduleRef: app.get(ModuleRef) });

  enhancers.register(app, 'before start');
  const send = await transport.start(app, {
    world,
    Host,
    defer,
    connected(microservice) {
      enhancers.register(app, 'connected');
      enhancers.register(microservice, 'microservice');
    },
  });
  enhancers.register(app, 'after start');
  async function call(id) {
    const reply = await send(id);
    await clock.idle();
    return reply;
  }
  const a = await call('a');
  enhancers.register(app, 'after a call');
  const [b, c] = scenario.overlap ? await Promise.all([call('b'), call('c')]) : [await call('b'), await call('c')];
  // rxjs reports an error that nobody handles from a timer.
  await sleep(1);
  return { replies: { a, b, c }, journal: world.journal(), open: world.open, plans: side.plans(app) };
}

/** Starts the app of one case, calls it three times, and tells what its caller, its classes and its log saw. */
export async function observe(scenario, side) {
  const world = new World(scenario, side, await TRANSPORTS[scenario.transport]());
  world.isScoped = !scenario.unscoped;
  const [logged, uncaught, cleanups] = [[], [], []];
  const onUncaught = (error) => uncaught.push(firstLine(error));
  process.on('uncaughtException', onUncaught);
  ContextIdFactory.apply(scenario.tenants && strategyOf(scenario.tenants));
  try {
    const seen = await run(world, logged, (cleanup) => cleanups.push(cleanup));
    return { ...seen, logged: logged.toSorted(), uncaught: uncaught.toSorted() };
  } catch (error) {
    return { failed: error?.stack ?? String(error) };
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
    await world.clock.idle();
    world.store.disable();
    process.off('uncaughtException', onUncaught);
  }
}
