import { beforeEach, describe, expect, test } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { getRepositoryToken } from '@nestjs/typeorm';
import {
  getTransactionalEntityManagerToken,
  InjectTransactionalEntityManager,
  InjectTransactionalRepository,
  NoTransactionError,
  TransactionalModule,
  TransactionEndedError,
  Transactions,
} from 'nest-execution/typeorm';
import {
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  EntitySchema,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  Repository,
  Tree,
  TreeChildren,
  TreeParent,
} from 'typeorm';
import { standalone } from '../support/app.js';
import { deferred, until } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend, typeOrmRoot } from './support/backends.js';

@Entity('author')
class Author {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) fame: number;
  @DeleteDateColumn() deletedAt: Date;
  @OneToMany(() => Book, (book) => book.author, { cascade: true }) books;
}

@Entity('book')
class Book {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Author, (author) => author.books, { onDelete: 'CASCADE' }) author;
  @ManyToOne(() => Author, { lazy: true, onDelete: 'CASCADE' }) editor;
}

@Entity('topic')
@Tree('closure-table')
class Topic {
  @PrimaryColumn('int') id: number;
  @TreeParent({ onDelete: 'CASCADE' }) parent: Topic;
  @TreeChildren() children: Topic[];
}

const Note = new EntitySchema({ name: 'note', columns: { id: { type: 'int', primary: true } } });

@Injectable()
class AuthorRepository extends Repository<Author> {
  constructor(@InjectTransactionalRepository(Author) base) {
    super(base.target, base.manager, base.queryRunner);
  }
  add(id) {
    return this.insert({ id });
  }
}

@Injectable()
class ManagedRepository extends Repository<Author> {
  constructor(@InjectTransactionalEntityManager() manager) {
    super(Author, manager);
  }
}

const ENTITIES = [Author, Book, Topic, Note];
const TABLES = ['book', 'author', 'topic_closure', 'topic', 'note'];

onEachBackend(
  ({ kind, database }) => {
    let hasSchema = false;
    beforeEach(async () => {
      if (hasSchema) for (const table of TABLES) await database.query(`DELETE FROM ${table}`);
    });

    async function start(root = {}, options = {}) {
      const { app, logs } = await standalone({
        imports: [
          typeOrmRoot(database, { entities: ENTITIES, synchronize: !hasSchema, ...options }),
          TransactionalModule.forRoot({ acquireTimeout: 2000, ...root }),
          TransactionalModule.forFeature(ENTITIES),
        ],
        providers: [AuthorRepository, ManagedRepository],
      });
      hasSchema = true;
      const [authors, books, topics, notes] = ENTITIES.map((entity) => app.get(getRepositoryToken(entity)));
      const manager = app.get(getTransactionalEntityManagerToken());
      return {
        app,
        logs,
        authors,
        books,
        topics,
        notes,
        manager,
        tx: app.get(Transactions),
        dataSource: app.get(DataSource),
      };
    }

    const dump = async () =>
      JSON.stringify(await Promise.all(TABLES.map((table) => database.query(`SELECT * FROM ${table}`))));

    const WRITES = {
      'save with cascades': ({ authors }) => authors.save({ id: 2, books: [{ id: 2 }] }),
      upsert: ({ authors }) => authors.upsert({ id: 1, fame: 5 }, ['id']),
      increment: ({ authors }) => authors.increment({ id: 1 }, 'fame', 1),
      remove: ({ books }) => books.remove(books.create({ id: 1 })),
      softRemove: ({ authors }) => authors.softRemove(authors.create({ id: 1 })),
      'a query builder': ({ authors }) => authors.createQueryBuilder().update().set({ fame: 9 }).execute(),
      'a relation builder': ({ books }) => books.createQueryBuilder().relation('author').of(1).set(1),
      'a raw query': ({ authors }) => authors.query('INSERT INTO note (id) VALUES (1)'),
      'the sql tag': ({ manager }) => manager.sql`INSERT INTO note (id) VALUES (${1})`,
      'a tree repository': async ({ topics }) => topics.save({ id: 2, parent: await topics.save({ id: 1 }) }),
      'an entity schema': ({ notes }) => notes.insert({ id: 1 }),
      "a repository's manager": ({ books }) => books.manager.getRepository(Author).insert({ id: 2 }),
      'an extended repository': ({ extended }) => extended.add(2),
      'a subclass of Repository': ({ app }) => app.get(AuthorRepository).add(2),
      'a subclass on the manager': ({ app }) => app.get(ManagedRepository).insert({ id: 2 }),
      withRepository: ({ manager, dataSource }) =>
        manager.withRepository(dataSource.getRepository(Note)).insert({ id: 1 }),
    };

    // The tag came with TypeORM 0.3.23.
    if (!('sql' in DataSource.prototype)) delete WRITES['the sql tag'];

    test.each(Object.keys(WRITES))('%s is refused outside, rolls back and commits', async (name) => {
      const context = await start();
      const { tx, authors, books } = context;
      const extended = authors.extend({
        add(id) {
          return this.insert({ id });
        },
      });
      const write = () => WRITES[name]({ ...context, extended });
      await tx.run(() => Promise.all([authors.insert({ id: 1 }), books.insert({ id: 1 })]));
      const before = await dump();
      expect(await failureOf(write())).toBeInstanceOf(NoTransactionError);
      expect(await failureOf(tx.run(() => write().then(fail)))).toBe(boom);
      expect(await dump()).toBe(before);
      await tx.run(write);
      expect(await dump()).not.toBe(before);
    });

    test('every kind of read sees the uncommitted rows', async () => {
      const { tx, authors, books, topics } = await start();
      const early = authors.createQueryBuilder('author');
      await tx.run(async () => {
        await authors.save({ id: 1, fame: 3, books: [{ id: 1 }] });
        await books.update(1, { editor: { id: 1 } });
        const root = await topics.save({ id: 1 });
        await topics.save({ id: 2, parent: root });
        for (const relationLoadStrategy of ['join', 'query']) {
          expect(await authors.find({ relations: { books: true }, relationLoadStrategy })).toMatchObject([
            { books: [{ id: 1 }] },
          ]);
        }
        expect(await authors.find({ loadRelationIds: true })).toMatchObject([{ books: [1] }]);
        expect(await (await books.findOneBy({ id: 1 })).editor).toMatchObject({ fame: 3 });
        expect(await authors.preload({ id: 1 })).toMatchObject({ fame: 3 });
        expect(await topics.findDescendantsTree(root)).toMatchObject({ children: [{ id: 2 }] });
        expect(await early.getCount()).toBe(1);
        if (kind !== 'sqlite') expect(await early.setLock('pessimistic_write').getMany()).toHaveLength(1);
      });
    });

    test('a lazy relation can be read after its transaction', async () => {
      const { tx, authors, books } = await start();
      const book = await tx.run(async () => {
        await authors.insert({ id: 1 });
        await books.insert({ id: 1, editor: { id: 1 } });
        return books.findOneBy({ id: 1 });
      });
      expect(await book.editor).toMatchObject({ id: 1 });
    });

    test('parallel calls of manager.transaction() are savepoints that fail alone', async () => {
      const { tx, manager, notes } = await start();
      const write = (id, then) => manager.transaction((inner) => inner.insert(Note, { id }).then(then));
      await tx.run(() => Promise.allSettled([write(1, fail), write(2)]));
      expect(await notes.find()).toEqual([{ id: 2 }]);
    });

    test("the manager's runner cannot end the transaction", async () => {
      const { tx, manager, notes } = await start();
      const run = tx.run(() => notes.insert({ id: 1 }).then(() => manager.queryRunner.commitTransaction()));
      expect((await failureOf(run)).code).toBe('UNSUPPORTED_OPERATION');
      expect(await notes.count()).toBe(0);
    });

    test("TypeORM's query cache works where nothing may be written", async () => {
      const { tx, notes, dataSource } = await start({}, { cache: true });
      await dataSource.queryResultCache.synchronize();
      expect(await notes.find({ cache: 60_000 })).toEqual([]);
      await tx.run(() => notes.insert({ id: 1 }));
      expect(await notes.find({ cache: 60_000 })).toEqual([]);
    });

    describe('subscribers', () => {
      test('write in the transaction, and hear of its true outcome on the same runner', async () => {
        const { tx, authors, notes, dataSource } = await start();
        const events = [];
        const note =
          (name) =>
          ({ queryRunner }) =>
            void events.push([name, ...(queryRunner.data.seen ?? [])].join(' '));
        dataSource.subscribers.push({
          async afterInsert({ metadata, entity, manager, queryRunner }) {
            if (metadata.target !== Author) return;
            queryRunner.data.seen = [entity.id];
            await manager.insert(Note, { id: entity.id });
          },
          afterTransactionStart: note('start'),
          beforeTransactionCommit: ({ manager }) => manager.insert(Note, { id: 100 }),
          afterTransactionCommit: note('commit'),
          afterTransactionRollback: note('rollback'),
        });
        await tx.run(() => authors.insert({ id: 1 }));
        await failureOf(tx.run(() => authors.insert({ id: 2 }).then(() => authors.insert({ id: 2 }).catch(ignore))));
        expect(events).toEqual(['start', 'commit 1', 'start', 'rollback 2']);
        expect(await notes.find({ order: { id: 'ASC' } })).toEqual([{ id: 1 }, { id: 100 }]);
      });

      test('that stop a save halfway leave none of it, in a transaction or outside', async () => {
        const { tx, authors, dataSource } = await start({ outside: 'allow' });
        dataSource.subscribers.push({ listenTo: () => Book, afterInsert: fail });
        const save = () => authors.save({ id: 1, books: [{ id: 1 }] });
        expect(await failureOf(save())).toBe(boom);
        expect((await failureOf(tx.run(() => save().catch(ignore)))).code).toBe('ROLLBACK_ONLY');
        expect(await authors.count()).toBe(0);
      });
    });

    if (kind === 'sqlite') return;

    describe('streams', () => {
      const MANY = Array.from({ length: 1000 }, (_, id) => ({ id }));
      const open = (notes) => notes.createQueryBuilder().stream();

      test('read the transaction, begin it if they are first, and work outside one', async () => {
        const { tx, notes } = await start({}, { poolSize: 1 });
        await tx.run(async () => {
          expect(await (await open(notes)).toArray()).toEqual([]);
          await notes.insert(MANY);
          expect(await (await open(notes)).toArray()).toHaveLength(1000);
        });
        expect(await (await open(notes)).toArray()).toHaveLength(1000);
        expect(await notes.count()).toBe(1000);
      });

      test('give the turn back when the reader stops early', async () => {
        const { tx, notes } = await start();
        await tx.run(async () => {
          await notes.insert(MANY);
          for await (const row of await open(notes)) if (row) break;
          await notes.insert({ id: 1000 });
        });
        expect(await notes.count()).toBe(1001);
      });

      test.each([
        ['commit', ignore, 1000],
        ['rollback', fail, 0],
      ])('that are still open at the %s end with an error', async (_, end, count) => {
        const { tx, notes } = await start({}, { poolSize: 1 });
        let rows;
        await tx.run(async () => end(await notes.insert(MANY), (rows = await open(notes)))).catch(ignore);
        expect(await failureOf(rows.toArray())).toBeInstanceOf(TransactionEndedError);
        expect(await notes.count()).toBe(count);
      });

      test('that fail doom the transaction', async () => {
        const { tx, notes } = await start();
        const run = tx.run(async () => {
          await notes.insert({ id: 1 });
          await failureOf((await notes.createQueryBuilder().where('missing = 1').stream()).toArray());
        });
        expect((await failureOf(run)).code).toBe('TRANSACTION_ABORTED');
      });
    });

    if (kind !== 'postgres') return;

    test('a stream whose connection is lost ends with the cause', async () => {
      const { tx, manager } = await start();
      const run = tx.run(async () => {
        const [{ pid }] = await manager.query('SELECT pg_backend_pid() AS pid');
        const rows = await manager.queryRunner.stream('SELECT generate_series(1, 100000000)');
        await database.query('SELECT pg_terminate_backend($1)', [pid]);
        await rows.forEach(ignore);
      });
      expect((await failureOf(run)).code).toBe('CONNECTION_LOST');
    });

    test('destroying the data source does not hand an open transaction to the next in line', async () => {
      const { tx, notes, dataSource } = await start({}, { poolSize: 1 });
      const [begun, resume] = [deferred(), deferred()];
      const halfDone = failureOf(tx.run(() => notes.insert({ id: 1 }).then(() => (begun.resolve(), resume.promise))));
      await begun.promise;
      const waiting = Promise.allSettled([2, 3, 4].map((id) => tx.run(() => notes.insert({ id }))));
      await until(() => dataSource.driver.master.waitingCount === 3);
      await dataSource.destroy();
      resume.resolve();
      expect((await halfDone).code).toBe('CONNECTION_LOST');
      await waiting;
      expect(await database.query('SELECT id FROM note WHERE id = 1')).toEqual([]);
    });

    test('a readOnly transaction goes to the replica', async () => {
      const named = (name) => ({
        url: `${database.url}${database.url.includes('?') ? '&' : '?'}application_name=${name}`,
      });
      const replication = { master: named('primary'), slaves: [named('replica')] };
      const { tx, manager } = await start({}, { url: undefined, replication });
      const where = async () => (await manager.query('SHOW application_name'))[0].application_name;
      expect([await tx.run({ readOnly: true }, where), await tx.run(where), await where()]).toEqual([
        'replica',
        'primary',
        'primary',
      ]);
    });
  },
  ({ isTypeOrm }) => isTypeOrm,
);
