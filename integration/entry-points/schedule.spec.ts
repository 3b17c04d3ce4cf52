import { describe, expect, it } from '@jest/globals';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cron, Interval, ScheduleModule, SchedulerRegistry, Timeout } from '@nestjs/schedule';
import { ExecutionModule, InjectLive, RunInExecution, UseExecution } from 'nest-execution';
import { closeAfterTest, moduleOf, standalone } from '../support/app.js';
import { traced } from '../support/providers.js';
import { until } from '../support/timing.js';
import { describeEntryPoint, WORK } from './cases.js';

describeEntryPoint({
  name: 'a cron tick',
  outcome: 'nothing',
  contextType: 'job',
  payloads: [undefined],
  async start({ imports, providers, logger }) {
    @Injectable()
    class Ticker {
      constructor(@Inject(WORK) private readonly work) {}

      @Cron('0 0 1 1 *', { name: 'yearly' })
      tick() {
        return this.work.handle();
      }
    }
    const root = moduleOf({ imports: [...imports, ScheduleModule.forRoot()], providers: [...providers, Ticker] });
    const app = closeAfterTest(await NestFactory.createApplicationContext(root, { logger, abortOnError: false }));
    return () => app.get(SchedulerRegistry).getCronJob('yearly').fireOnTick();
  },
});

const start = (providers, imports = []) => standalone({ imports: [ScheduleModule.forRoot(), ...imports], providers });
const nothing = () => {};

describe.each([
  ['@Cron', () => Cron('* * * * * *')],
  ['@Interval', () => Interval(50)],
  ['@Timeout', () => Timeout(1)],
])('a method with %s', (_, Scheduled) => {
  it.each(['injection', 'a live handle', '@UseExecution', 'always', '@RunInExecution()'])(
    'opens a provider once, through %s',
    async (way) => {
      const log = [];
      @Injectable()
      class Ticker {
        @({ injection: Inject('A'), 'a live handle': InjectLive('A'), '@RunInExecution()': InjectLive('A') }[way] ??
          nothing)
        readonly a;

        @Scheduled()
        @(way === '@UseExecution' ? UseExecution('A') : nothing)
        @(way === '@RunInExecution()' ? RunInExecution() : nothing)
        tick() {
          log.push(`tick ${this.a?.name ?? 'A'}`);
        }
      }
      const { logs } = await start(
        [Ticker, traced(log, 'A')],
        way === 'always' ? [ExecutionModule.forRoot({ always: ['A'] })] : [],
      );
      await until(() => log.length >= 3);
      expect(log.slice(0, 3)).toEqual(['open A', 'tick A', 'close A']);
      expect(logs).toEqual({ warnings: [], errors: [] });
    },
  );
});

it('leaves a request-scoped class that reaches no provider to the package, which refuses it', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Ticker {
    @Interval('often', 10)
    tick() {}
  }
  const { app, logs } = await start([Ticker, traced([], 'A')], [ExecutionModule.forRoot({ always: ['A'] })]);
  expect(app.get(SchedulerRegistry).getIntervals()).toEqual([]);
  expect(logs.warnings).toEqual([expect.stringContaining('Cannot register interval')]);
});

it('fails at start-up when a tick names a provider that does not exist', async () => {
  @Injectable()
  class Ticker {
    @Interval(10)
    @UseExecution('ABSENT')
    tick() {}
  }
  await expect(start([Ticker])).rejects.toThrow(/Cannot find ABSENT[^]*Ticker.tick/);
});

it('names the package and the supported range when its explorer has an unknown shape', async () => {
  class ScheduleExplorer {}
  class SchedulerMetadataAccessor {}
  await expect(
    standalone({ providers: [ScheduleExplorer, SchedulerMetadataAccessor, traced([], 'A')] }),
  ).rejects.toThrow(/@nestjs\/schedule .*ScheduleExplorer.lookupSchedulers[^]*\^6\.0\.0/);
});
