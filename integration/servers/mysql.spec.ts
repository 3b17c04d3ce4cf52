import { afterAll, beforeAll, expect, test } from '@jest/globals';
import mysql from 'mysql2/promise';
import { TransactionalPool } from 'nest-execution/mysql2';
import { getTransactionalEntityManagerToken } from 'nest-execution/typeorm';
import { boom, fail, failureOf, ignore, onEachBackend } from '../transactions/support/backends.js';
import { Item, ITEM_TABLE } from '../transactions/support/entities.js';
import { driversOf } from './support/connections.js';
import { describeWith, launched } from './support/launch.js';

onEachBackend(({ database, start }) => {
  beforeAll(() => database.query('CREATE TABLE note (id int) ENGINE = MyISAM'));

  test('a rollback that a MyISAM table defeats is logged with its cause', async () => {
    const { tx, sql, insert, logs } = await start();
    const write = () => sql('INSERT INTO note VALUES (1)').then(fail);
    await failureOf(tx.run(() => insert(1).then(fail)));
    expect(logs.errors).toEqual([]);
    expect(await failureOf(tx.run(write))).toBe(boom);
    await tx.run(() => insert(1).then(() => tx.run({ propagation: 'NESTED' }, write).catch(ignore)));
    expect(logs.errors).toEqual(Array(2).fill(expect.stringMatching(/left changes behind.*MyISAM/)));
  });
}, driversOf('mariadb'));

describeWith('mariadbd', 'under innodb_rollback_on_timeout', () => {
  let observer;
  afterAll(() => observer?.end());
  const urls = launched('mariadb', 'mariadbd');
  beforeAll(async () => {
    observer = await mysql.createConnection(urls.url);
    await observer.query(ITEM_TABLE);
    await observer.query('INSERT INTO item (id) VALUES (1)');
  });

  onEachBackend(({ start, isTypeOrm }) => {
    const streamOf = (app) =>
      isTypeOrm
        ? app
            .get(getTransactionalEntityManagerToken())
            .createQueryBuilder(Item, 'item')
            .setLock('pessimistic_write')
            .stream()
        : app.get(TransactionalPool).query('SELECT id FROM item FOR UPDATE').stream();

    test("a write after a stream's lock timeout does not autocommit", async () => {
      const { app, tx, insert } = await start({ url: urls.url, onStatementError: 'continue' });
      await observer.query('START TRANSACTION');
      await observer.query('SELECT id FROM item WHERE id = 1 FOR UPDATE');
      let failure;
      await failureOf(
        tx.run(async () => {
          await insert(2);
          failure = await failureOf((await streamOf(app)).toArray());
          await insert(3);
        }),
      ).finally(() => observer.query('ROLLBACK'));
      expect([failure.errno, (await observer.query('SELECT id FROM item'))[0]]).toEqual([1205, [{ id: 1 }]]);
    });
  }, driversOf('mariadb'));
});
