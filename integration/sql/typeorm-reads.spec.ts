import { expect, test } from '@jest/globals';
import { getTransactionalEntityManagerToken } from 'nest-execution/typeorm';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { deferred } from '../support/timing.js';
import { onEachBackend } from '../transactions/support/backends.js';

@Entity()
class Shelf {
  @PrimaryColumn('int') id;
  @Column('int', { default: 0 }) update;
  @OneToMany('Book', 'shelf') books;
}

@Entity()
class Book {
  @PrimaryColumn('int') id;
  @ManyToOne('Shelf', 'books') shelf;
}

const relations = { books: true };

function readAll(shelves) {
  return Promise.all([
    shelves.count(),
    shelves.existsBy({ id: 1 }),
    shelves.findOne({ where: { id: 1 }, relations }),
    shelves.findAndCount({ relations, take: 5, skip: 0 }),
    shelves.find({ relations, relationLoadStrategy: 'query' }),
    shelves.maximum('update'),
  ]);
}

onEachBackend(
  ({ start }) => {
    async function library() {
      const { app, tx, dataSource } = await start({ typeorm: { entities: [Shelf, Book], synchronize: true } });
      await dataSource.manager.save(Shelf, { id: 1 });
      await dataSource.manager.save(Book, { id: 2, shelf: { id: 1 } });
      const shelves = app.get(getTransactionalEntityManagerToken()).getRepository(Shelf);
      return { tx, shelves, expected: await readAll(dataSource.getRepository(Shelf)) };
    }

    test("TypeORM's finders run outside a transaction and in a read-only block", async () => {
      const { tx, shelves, expected } = await library();
      expect(await readAll(shelves)).toEqual(expected);
      expect(await tx.run(() => tx.run({ readOnly: true }, () => readAll(shelves)))).toEqual(expected);
    });

    test('the commit does not wait for a block that has only used them', async () => {
      const { tx, shelves, expected } = await library();
      const [read, committed] = [deferred(), deferred()];
      let block;
      await tx.run(() => {
        block = tx.run(() =>
          readAll(shelves)
            .then(read.resolve, read.reject)
            .then(() => committed.promise),
        );
        return read.promise;
      });
      committed.resolve();
      await block;
      expect(await read.promise).toEqual(expected);
    });
  },
  ({ isTypeOrm }) => isTypeOrm,
);
