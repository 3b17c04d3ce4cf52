import { BullModule } from '@nestjs/bullmq';
import { type DynamicModule, Module, ValidationPipe } from '@nestjs/common';
import { APP_GUARD, APP_PIPE } from '@nestjs/core';
import { EventEmitterModule } from '@nestjs/event-emitter';
import { RequestContextModule } from 'nest-execution/context';
import { OpenTelemetryModule } from 'nest-execution/opentelemetry';
import { TransactionalModule } from 'nest-execution/pg';
import { AuthGuard, type TenantRequest } from './auth/auth.guard.js';
import { LoginController } from './auth/login.controller.js';
import { PrismaService } from './database/prisma.service.js';
import { ActivityController } from './invoices/activity.controller.js';
import { ActivityService } from './invoices/activity.service.js';
import { InvoicesController } from './invoices/invoices.controller.js';
import { HealthController } from './operations/health.controller.js';
import { CheckoutController } from './payments/checkout.controller.js';
import { PaymentGateway } from './payments/payment-gateway.js';
import { WebhookController } from './payments/webhook.controller.js';
import { RECEIPTS, ReceiptsProcessor } from './receipts/receipts.processor.js';
import { Settings } from './settings.js';

@Module({
  imports: [RequestContextModule.forRoot(), OpenTelemetryModule.forRoot(), EventEmitterModule.forRoot()],
  controllers: [
    LoginController,
    InvoicesController,
    ActivityController,
    CheckoutController,
    WebhookController,
    HealthController,
  ],
  providers: [
    PrismaService,
    PaymentGateway,
    ActivityService,
    { provide: APP_GUARD, useClass: AuthGuard },
    { provide: APP_PIPE, useValue: new ValidationPipe({ whitelist: true }) },
  ],
})
export class AppModule {
  static with(settings: Settings): DynamicModule {
    const { databaseUrl, redis } = settings;
    const transactions = TransactionalModule.forRoot({
      pool: { connectionString: databaseUrl },
      // It is asked when a statement needs it, so it sees what a guard has set. Without a tenant, no statement runs.
      tenant: (request: TenantRequest) => request.tenant,
      localSettings: (tenant: string) => ({ 'app.tenant': tenant }),
      jobs: 'after-commit',
      // A reply does not wait longer than this for a listener, or for a Redis that is down.
      hookTimeout: 2000,
    });
    const queues = redis && [
      BullModule.forRoot({ connection: { url: redis.url }, prefix: redis.prefix }),
      BullModule.registerQueue({
        name: RECEIPTS,
        defaultJobOptions: { attempts: 5, backoff: { type: 'exponential', delay: 200 }, removeOnComplete: true },
      }),
    ];
    return {
      module: AppModule,
      imports: [transactions, ...(queues ?? [])],
      providers: [{ provide: Settings, useValue: settings }, ...(redis ? [ReceiptsProcessor] : [])],
    };
  }
}
