import { Controller, Get, Module, Param, Post } from '@nestjs/common';
import { APP_FILTER, NestFactory } from '@nestjs/core';
import * as Sentry from '@sentry/nestjs';
import { SentryGlobalFilter, SentryModule } from '@sentry/nestjs/setup';
import { UseExecution } from 'nest-execution';
import { PgDatabase, Transactional, TransactionalModule } from 'nest-execution/pg';
import { recorded } from './instrument.js';

const unit = { provide: 'UNIT', useExecution: (next) => Sentry.startSpan({ name: 'unit' }, () => next({})) };

@Controller('notes')
@UseExecution('UNIT')
class NotesController {
  constructor(private readonly db: PgDatabase) {}

  @Post(':name')
  async create(@Param('name') name) {
    Sentry.setTag('note', name);
    await this.db.query('INSERT INTO note VALUES ($1)', [name]);
    await this.db.query('UPDATE note SET name = name WHERE name = $1', [name]);
  }

  @Post(':name/failing')
  async fail(@Param('name') name) {
    await this.create(name);
    throw new Error(`No room for ${name}.`);
  }

  // The constraint is deferred, so the handler succeeds and the commit fails.
  @Post(':name/twice')
  async createTwice(@Param('name') name) {
    await this.create(name);
    await this.create(name);
  }

  @Post('level/outer')
  @Sentry.SentryTraced()
  @Transactional({ isolation: 'SERIALIZABLE' })
  tracedOutside() {
    return this.level();
  }

  @Post('level/inner')
  @Transactional({ isolation: 'SERIALIZABLE' })
  @Sentry.SentryTraced()
  tracedInside() {
    return this.level();
  }

  private async level() {
    return (await this.db.query("SELECT current_setting('transaction_isolation') AS level")).rows[0];
  }
}

@Controller('recorded')
class RecordedController {
  @Get()
  async read() {
    await Sentry.flush();
    return recorded;
  }
}

@Module({
  // With one connection, each request gets it from the hands of another.
  imports: [
    SentryModule.forRoot(),
    TransactionalModule.forRoot({ pool: { connectionString: process.env.DATABASE_URL, max: 1 } }),
  ],
  providers: [unit, { provide: APP_FILTER, useClass: SentryGlobalFilter }],
  controllers: [NotesController, RecordedController],
})
class AppModule {}

export async function serve() {
  const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  return app.getUrl();
}
