// Leaves one rejection unhandled, and says afterwards that it is still running.
import { setTimeout as sleep } from 'node:timers/promises';
import { Inject, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { getRepositoryToken, TypeOrmModule } from '@nestjs/typeorm';
import { TransactionalModule, Transactions } from 'nest-execution/typeorm';
import { from } from 'rxjs';
import { Column, Entity, PrimaryColumn } from 'typeorm';

const [url, name, listens] = process.argv.slice(2);

@Entity('item')
class Item {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) amount: number;
}

@Module({
  imports: [
    TypeOrmModule.forRoot({ type: 'postgres', url, entities: [Item], extra: { allowExitOnIdle: true } }),
    TransactionalModule.forFeature([Item]),
  ],
})
class AppModule {
  @Inject(getRepositoryToken(Item)) items;

  async onModuleInit() {
    if (name === 'a start that fails') await this.items.insert({ id: 1 });
  }
}

async function main() {
  const logged = [];
  const heard = [];
  if (listens) process.on('unhandledRejection', (error: Error) => heard.push(error.message));
  const logger = {
    log() {},
    warn() {},
    error: (...parts) => logged.push(parts.map((part) => part?.stack ?? part).join(' ')),
  };
  const app = await NestFactory.createApplicationContext(AppModule, { logger });
  const [tx, items] = [app.get(Transactions), app.get(getRepositoryToken(Item))];

  function forgetfulInsert() {
    void items.insert({ id: 1 });
  }
  function forgetfulSave() {
    void items.save({ id: 1 });
  }
  function forgetfulBlock() {
    void tx.run(() => items.insert({ id: 1 }));
  }
  function forgetfulSubscription() {
    from(items.insert({ id: 1 })).subscribe();
  }
  function forgetfulHook() {
    tx.onCommit(() => {});
  }
  const thenFail = (work) => tx.run(() => Promise.reject(work())).catch(() => {});
  const later = (work) => () => void setTimeout(work, 20);
  const cases = {
    'an insert after the commit': () => tx.run(later(forgetfulInsert)),
    'an insert outside any transaction': forgetfulInsert,
    'an insert that a rollback overtakes': () => thenFail(forgetfulInsert),
    'a save that a rollback overtakes': () => thenFail(forgetfulSave),
    'a save after the rollback': () => thenFail(later(forgetfulSave)),
    'a block after the rollback': () => thenFail(later(forgetfulBlock)),
    'a subscription with no error handler': forgetfulSubscription,
    'a hook that a timer adds too late': () => tx.run(later(forgetfulHook)),
    'a script that is cut short': () => items.insert({ id: 1 }),
    'both kinds': async () => {
      forgetfulInsert();
      while (logged.length === 0) await sleep(5);
      void Promise.reject(Object.assign(new Error("the application's own"), { code: 'NO_TRANSACTION' }));
    },
  };
  await cases[name]();
  while (logged.length === 0) await sleep(5);
  await sleep(50);
  process.send({ logged, heard });
}

void main();
