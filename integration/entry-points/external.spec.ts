import { describe, expect, it } from '@jest/globals';
import { Catch, Inject, Injectable } from '@nestjs/common';
import { APP_FILTER, ExternalContextCreator, NestFactory } from '@nestjs/core';
import { describePlans, InjectLive, RunInExecution } from 'nest-execution';
import { closeAfterTest, moduleOf } from '../support/app.js';
import { traced } from '../support/providers.js';
import { describeEntryPoint, WORK } from './cases.js';

/** Wraps the method `handle` of a provider as a community module does. */
async function wrap(Consumer, { logger = false, imports = [], providers }) {
  const root = moduleOf({ imports, providers: [...providers, Consumer] });
  const app = closeAfterTest(await NestFactory.createApplicationContext(root, { logger, abortOnError: false }));
  const wrappers = [...app.container.getModules().values()].map((module) => module.providers.get(Consumer));
  const { instance } = wrappers.find(Boolean);
  const creation = [instance, instance.handle, 'handle', undefined, undefined, undefined, undefined, undefined, 'rmq'];
  return { app, call: app.get(ExternalContextCreator).create(...creation) };
}

describeEntryPoint({
  name: 'a handler that ExternalContextCreator has wrapped',
  contextType: 'rpc',
  async start(metadata) {
    @Injectable()
    class Consumer {
      constructor(@Inject(WORK) private readonly work) {}

      handle(payload) {
        return this.work.handle(payload);
      }
    }
    return (await wrap(Consumer, metadata)).call;
  },
  expectFailure: (error, cause) => expect(error.message).toMatch(cause),
});

describe('a wrapped handler', () => {
  it('rejects, and has no plan, when a global filter with a live handle only logs', async () => {
    const log = [];
    @Catch()
    class Logging {
      @InjectLive('A') a;
      catch({ message }) {
        log.push(`${message} with ${this.a.name}`);
      }
    }
    class Consumer {
      handle() {
        throw new Error('failed');
      }
    }
    const { app, call } = await wrap(Consumer, {
      providers: [traced(log, 'A'), { provide: APP_FILTER, useClass: Logging }],
    });
    await expect(call()).rejects.toThrow('failed');
    expect([log, describePlans(app)]).toEqual([['open A', 'failed with A', 'close A'], []]);
  });

  it('gets no second execution from @RunInExecution(), although a call of its own does', async () => {
    const log = [];
    @Injectable()
    class Consumer {
      @InjectLive('A') a;
      @RunInExecution()
      async handle(again) {
        log.push(`handle with ${this.a.name}`);
        if (again) await this.handle(false);
      }
    }
    await (await wrap(Consumer, { providers: [traced(log, 'A')] })).call(true);
    expect(log).toEqual(['open A', 'handle with A', 'open A', 'handle with A', 'close A', 'close A']);
  });
});
