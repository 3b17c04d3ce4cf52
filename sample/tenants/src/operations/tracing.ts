import type { IncomingMessage, ServerResponse } from 'node:http';
import { context, SpanKind, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { BasicTracerProvider, SimpleSpanProcessor, type SpanExporter } from '@opentelemetry/sdk-trace-base';
import type { Logger } from 'pino';

/** Writes each span to the log. A real application would start the Node SDK with an OTLP exporter instead. */
export function startTracing(logger: Logger): void {
  const exporter: SpanExporter = {
    export(spans, done) {
      for (const span of spans) {
        const { traceId, spanId } = span.spanContext();
        const ms = span.duration[0] * 1e3 + span.duration[1] / 1e6;
        logger.info(
          { span: { traceId, spanId, parentId: span.parentSpanContext?.spanId, ms, ...span.attributes } },
          span.name,
        );
      }
      done({ code: 0 });
    },
    shutdown: () => Promise.resolve(),
  };
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
}

/** Opens a span for each request, as `@opentelemetry/instrumentation-http` would. */
export function traceRequest({ method = 'HTTP' }: IncomingMessage, response: ServerResponse, next: () => void): void {
  const options = { kind: SpanKind.SERVER, attributes: { 'http.request.method': method } };
  trace.getTracer('billing').startActiveSpan(method, options, (span) => {
    response.once('close', () => span.setAttribute('http.response.status_code', response.statusCode).end());
    next();
  });
}
