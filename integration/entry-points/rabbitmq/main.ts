import { randomUUID } from 'node:crypto';
import {
  AmqpConnection,
  MessageHandlerErrorBehavior,
  RabbitMQModule,
  RabbitSubscribe,
} from '@golevelup/nestjs-rabbitmq';
import { Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import { Transactions } from 'nest-execution/transactions';
import { InjectTransactionalRepository, TransactionalModule } from 'nest-execution/typeorm';
import { EntitySchema } from 'typeorm';

const queue = `spec.${randomUUID()}`;
const Note = new EntitySchema({ name: 'notes', columns: { text: { type: 'text', primary: true } } });
const seen = [];
let finish;

@Injectable()
class Consumer {
  @InjectTransactionalRepository(Note) notes;
  @Inject(Transactions) transactions;
  @Inject('DELIVERY') delivery;

  @RabbitSubscribe({ queue, queueOptions: { autoDelete: true }, errorBehavior: MessageHandlerErrorBehavior.REQUEUE })
  async handle({ text }) {
    seen.push([this.delivery, RequestContext.id]);
    await this.notes.insert({ text: `${text} ${this.delivery}` });
    if (this.delivery === 1) throw new Error('not this time');
    this.transactions.onCommit(finish);
  }
}

@Module({
  imports: [
    RabbitMQModule.forRoot({ uri: process.env.RABBITMQ_URL, connectionInitOptions: { timeout: 30_000 } }),
    TypeOrmModule.forRoot({ type: 'postgres', url: process.env.DATABASE_URL, entities: [Note] }),
    TransactionalModule.forFeature([Note]),
    RequestContextModule.forRoot(),
  ],
  providers: [Consumer, { provide: 'DELIVERY', useExecution: (next) => next(seen.length + 1) }],
})
class AppModule {}

async function main() {
  const finished = new Promise((resolve) => (finish = resolve));
  const app = await NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
  await app.get(AmqpConnection).publish('', queue, { text: 'delivery' }, { headers: { 'x-request-id': 'sent' } });
  await finished;
  await app.close();
  process.send({ seen }, () => process.exit());
}

void main();
