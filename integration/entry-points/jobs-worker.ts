// A worker process. It fails a job as often as the job asks, each time after writing.
import { BullModule, Processor, WorkerHost } from '@nestjs/bullmq';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { InjectTransactionalEntityManager, TransactionalModule } from 'nest-execution/typeorm';
import { sleep } from '../support/timing.js';

@Processor('work', { concurrency: 2 })
class NotesProcessor extends WorkerHost {
  @InjectTransactionalEntityManager() private readonly manager;

  async process({ data, attemptsMade }) {
    await this.manager.query('INSERT INTO notes (text) VALUES ($1)', [data.text]);
    await sleep(20);
    if (attemptsMade < data.failures) throw new Error('not yet');
    return process.pid;
  }
}

@Module({
  imports: [
    TypeOrmModule.forRoot({ type: 'postgres', url: process.env.DATABASE_URL }),
    TransactionalModule.forFeature(),
    BullModule.forRoot({ connection: { url: process.env.REDIS_URL }, prefix: process.env.QUEUE_PREFIX }),
    BullModule.registerQueue({ name: 'work' }),
  ],
  providers: [NotesProcessor],
})
class WorkerModule {}

process.once('disconnect', () => process.exit());
const app = await NestFactory.createApplicationContext(WorkerModule, { logger: ['error'] });
await app.get(NotesProcessor).worker.waitUntilReady();
process.send('ready');
