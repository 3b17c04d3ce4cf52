import type { INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { Logger } from 'pino';
import { AppModule } from './app.module.js';
import { useLogger } from './operations/logging.js';
import { traceRequest } from './operations/tracing.js';
import type { Settings } from './settings.js';

/** The application as both `main.ts` and the tests run it. */
export async function createApp(settings: Settings, logger: Logger): Promise<INestApplication> {
  // A webhook's signature covers the raw body.
  const app = await NestFactory.create(AppModule.with(settings), {
    rawBody: true,
    logger: ['fatal', 'error', 'warn'],
    abortOnError: false,
  });
  useLogger(app, logger);
  return app.use(traceRequest);
}
