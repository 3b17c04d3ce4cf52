import type { Channel } from 'node:diagnostics_channel';
import type { OnApplicationShutdown } from '@nestjs/common';
import { metrics, trace } from '@opentelemetry/api';
import { channels, type Engine, type EngineRegistry, logFailure } from '../../transactions/src/extension.js';
import type { TransactionMessage } from '../../transactions/src/index.js';
import { Metrics } from './metrics.js';
import type { OpenTelemetryOptions } from './opentelemetry-options.interface.js';
import { Spans } from './spans.js';

const SCOPE = 'nest-execution';

/** Listens on the diagnostics channels for as long as its application runs. */
export class TransactionTelemetry implements OnApplicationShutdown {
  private readonly subscriptions: (() => void)[] = [];

  constructor(
    private readonly registry: EngineRegistry,
    options: OpenTelemetryOptions,
  ) {
    const spans = new Spans((options.tracerProvider ?? trace).getTracer(SCOPE), options);
    const instruments = new Metrics((options.meterProvider ?? metrics).getMeter(SCOPE));
    this.subscribe(channels.start, (message) => spans.started(message));
    this.subscribe(channels.end, (message, engine) => spans.ended(message, engine));
    this.subscribe(channels.end, (message, engine) => instruments.ended(message, engine));
    this.subscribe(channels.retry, (message, engine) => instruments.retried(message, engine));
  }

  onApplicationShutdown(): void {
    for (const unsubscribe of this.subscriptions.splice(0)) unsubscribe();
  }

  private subscribe(channel: Channel, report: (message: TransactionMessage, engine: Engine) => void): void {
    const listener = (published: unknown): void => {
      const message = published as TransactionMessage;
      const engine = this.registry.engines.get(message.engine.dataSource);
      // The channels are shared by every application in the process.
      if (engine !== message.engine) return;
      try {
        report(message, engine);
      } catch (error) {
        // Node would raise it as an uncaught exception.
        logFailure('Could not report a transaction to OpenTelemetry.', error);
      }
    };
    channel.subscribe(listener);
    this.subscriptions.push(() => channel.unsubscribe(listener));
  }
}
