import { channel } from 'node:diagnostics_channel';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Controller, Inject, Param, Post } from '@nestjs/common';
import { context, metrics, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { OpenTelemetryModule } from 'nest-execution/opentelemetry';
import { serve } from '../support/app.js';
import { deferred, sleep } from '../support/timing.js';
import { fail, failureOf, ignore, onEachBackend, Store } from '../transactions/support/backends.js';

const NAME = 'nest_execution.transaction.name';
const OUTCOME = 'nest_execution.transaction.outcome';

beforeAll(() => void context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable()));
afterAll(() => [context, trace, metrics].forEach((api) => api.disable()));

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

function sdk(options = {}) {
  const [exporter, reader] = [new InMemorySpanExporter(), new Reader()];
  const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const meterProvider = new MeterProvider({ readers: [reader] });
  const collect = async () => (await reader.collect()).resourceMetrics.scopeMetrics.flatMap(({ metrics }) => metrics);
  return {
    tracerProvider,
    meterProvider,
    imports: [OpenTelemetryModule.forRoot({ tracerProvider, meterProvider, ...options })],
    spans: () => exporter.getFinishedSpans(),
    collect,
    points: async (name) => (await collect()).find(({ descriptor }) => descriptor.name === name)?.dataPoints ?? [],
  };
}

onEachBackend(
  ({ moduleFor, kind }) => {
    test("each transaction that began is a span under its request's, without any value", async () => {
      @Controller()
      class Items {
        @Inject(Store) store;
        @Post(':id') async create(@Param('id') id) {
          await (id === 'none' ? undefined : this.store.insert(Number(id)));
        }
      }
      const { imports, spans, collect, tracerProvider } = sdk();
      const requests = [];
      const traced = (request, response, next) =>
        tracerProvider.getTracer('http').startActiveSpan('POST', (span) => (requests.push(span.spanContext()), next()));
      const { call } = await serve(moduleFor({}, { imports, controllers: [Items] }), {
        configure: (app) => app.use(traced),
      });
      for (const id of ['none', 987654321, 987654321]) await call(`/${id}`, { method: 'POST' });

      const duplicate = kind === 'postgres' ? '23505' : '1062';
      const common = {
        'db.system.name': kind === 'postgres' ? 'postgresql' : 'mysql',
        'db.client.connection.pool.name': 'default',
        [NAME]: 'Items.create',
      };
      expect(spans()).toMatchObject([
        {
          name: 'transaction Items.create',
          kind: SpanKind.INTERNAL,
          parentSpanContext: requests[1],
          status: { code: SpanStatusCode.UNSET },
          attributes: { ...common, [OUTCOME]: 'committed' },
        },
        {
          parentSpanContext: requests[2],
          status: { code: SpanStatusCode.ERROR },
          attributes: {
            ...common,
            [OUTCOME]: 'rolled-back',
            'error.type': duplicate,
            'db.response.status_code': duplicate,
          },
        },
      ]);
      const exported = [
        spans().map(({ name, attributes, events, status }) => [name, attributes, events, status]),
        await collect(),
      ];
      expect(JSON.stringify(exported)).not.toContain('987654321');
    });
  },
  ({ kind }) => kind !== 'sqlite',
);

onEachBackend(
  ({ start: startApp }) => {
    async function start(settings = {}, options = {}) {
      const telemetry = sdk(options);
      return { ...telemetry, ...(await startApp(settings, { imports: telemetry.imports })) };
    }

    describe('OpenTelemetryModule', () => {
      test('measures, in seconds, the whole transaction, its time with a connection and its wait for one', async () => {
        const { tx, insert, spans, points } = await start({ poolSize: 1 });
        const written = deferred();
        const holder = tx.run({ name: 'holder' }, () =>
          sleep(110)
            .then(() => insert(1))
            .then(written.resolve)
            .then(() => sleep(210)),
        );
        await written.promise;
        await Promise.all([holder, tx.run({ name: 'waiter' }, () => insert(2))]);

        const [first, second] = spans();
        const seconds = (span, name) => span.attributes[`nest_execution.transaction.${name}`];
        const length = first.duration[0] + first.duration[1] / 1e9;
        expect(seconds(first, 'use_time')).toBeGreaterThan(0.2);
        expect(length - seconds(first, 'use_time')).toBeGreaterThan(0.1);
        expect(seconds(second, 'wait_time')).toBeGreaterThan(0);
        for (const name of ['use_time', 'wait_time']) {
          const [{ value }] = await points(`db.client.connection.${name}`);
          expect(value).toMatchObject({ count: 2, sum: expect.closeTo(seconds(first, name) + seconds(second, name)) });
        }
        const durations = await points('nest_execution.transaction.duration');
        expect(durations.map(({ attributes }) => attributes[NAME])).toEqual(['holder', 'waiter']);
        expect(durations[0].value.sum).toBeGreaterThan(0.3);
        expect(durations[0].value.sum).toBeLessThan(30);
      });

      test('measures the wait of a transaction that got no connection, which has no span', async () => {
        const { tx, insert, spans, points } = await start({ poolSize: 1, acquireTimeout: 500 });
        await tx.run(() => insert(1).then(() => failureOf(tx.detach(() => tx.run(() => insert(2))))));
        const [{ value }] = await points('db.client.connection.wait_time');
        expect([spans().length, value.count]).toEqual([1, 2]);
        expect(value.max).toBeGreaterThan(0.45);
      });

      test('counts outcomes and retries, and no hook that ran no statement', async () => {
        const { tx, sql, insert, spans, points } = await start();
        let attempts = 0;
        await tx.run({ name: 'pay', retry: { attempts: 3, delay: 1 } }, async () => {
          tx.onCommit(ignore);
          await (++attempts < 3 ? sql("DO 'BEGIN RAISE serialization_failure; END'") : insert(1));
        });
        await tx.run({ name: 'refund' }, () => insert(2).then(fail)).catch(ignore);
        const counted = async (name) =>
          (await points(`nest_execution.transaction.${name}`)).map(({ attributes, value }) => [
            attributes[NAME],
            attributes[OUTCOME],
            attributes['error.type'],
            value,
          ]);
        expect(await counted('outcomes')).toEqual([
          ['pay', 'rolled-back', '40001', 2],
          ['pay', 'committed', undefined, 1],
          ['refund', 'rolled-back', 'Error', 1],
        ]);
        expect(await counted('retries')).toEqual([['pay', 'rolled-back', '40001', 2]]);
        expect(spans().map(({ attributes }) => attributes['nest_execution.transaction.attempt'])).toEqual([1, 2, 3, 1]);
      });

      test('keeps the text of a statement out of the name of a transaction that was begun for it', async () => {
        const { sql, spans } = await start({ onBegin: ignore });
        await sql("SELECT 'a secret'");
        expect(spans()).toHaveLength(1);
        expect(JSON.stringify([spans()[0].name, spans()[0].attributes])).not.toContain('secret');
      });

      test('adds exceptions and attributes when asked to, and logs a callback that throws', async () => {
        const spanAttributes = ({ outcome }) => (outcome === 'committed' ? fail() : { tenant: 'acme' });
        const { tx, insert, spans, logs } = await start({}, { recordExceptions: true, spanAttributes });
        await tx.run(() => insert(1).then(fail)).catch(ignore);
        await tx.run(() => insert(1));
        const exception = { name: 'exception', attributes: { 'exception.message': 'boom' } };
        expect(spans()).toMatchObject([{ attributes: { tenant: 'acme' }, events: [exception] }, { events: [] }]);
        expect(logs.errors).toEqual([expect.stringContaining('Could not report a transaction')]);
      });

      test('reports only its own application, and stops listening when that closes', async () => {
        const [{ app, spans }, other] = [await start(), await startApp()];
        await other.tx.run(() => other.insert(1));
        expect(spans()).toEqual([]);
        await app.close();
        expect(channel('nest-execution:transaction:end').hasSubscribers).toBe(false);
      });

      test('uses the global providers by default', async () => {
        const { tracerProvider, meterProvider, spans, points } = sdk();
        trace.setGlobalTracerProvider(tracerProvider);
        metrics.setGlobalMeterProvider(meterProvider);
        const { tx, insert } = await startApp({}, { imports: [OpenTelemetryModule.forRoot()] });
        await tx.run(() => insert(1));
        expect([spans().length, (await points('nest_execution.transaction.outcomes')).length]).toEqual([1, 1]);
      });
    });
  },
  ({ name }) => name === 'pg',
);

test('OpenTelemetryModule refuses options that it cannot use', () => {
  expect(() => OpenTelemetryModule.forRoot({ tracerProvider: trace.getTracer('x') })).toThrow('a TracerProvider');
  expect(() => OpenTelemetryModule.forRoot({ recordException: true })).toThrow('recordException');
});
