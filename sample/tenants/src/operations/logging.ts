import type { INestApplication, LoggerService } from '@nestjs/common';
import { RequestContext } from 'nest-execution/context';
import { type DestinationStream, type Level, type Logger, pino } from 'pino';
import { pinoHttp } from 'pino-http';

/** Each line gets the id of the request, listener or job that wrote it. */
export function createLogger(destination?: DestinationStream): Logger {
  return pino({ base: undefined, mixin: () => ({ requestId: RequestContext.id }) }, destination);
}

/** Sends Nest's own log to pino, and adds a line for each request. */
export function useLogger(app: INestApplication, logger: Logger): void {
  const at =
    (level: Level) =>
    (message: unknown, ...details: unknown[]) =>
      message instanceof Error ? logger[level]({ err: message, details }) : logger[level]({ details }, String(message));
  const service: LoggerService = { log: at('info'), warn: at('warn'), error: at('error'), fatal: at('fatal') };
  app.useLogger(service);
  // The default serializers would log the headers, and with them each token.
  const serializers = {
    req: ({ method, url }: { method: string; url: string }) => ({ method, url }),
    res: ({ statusCode }: { statusCode: number }) => ({ statusCode }),
  };
  app.use(pinoHttp({ logger, serializers }));
}
