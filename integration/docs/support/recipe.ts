import { describe } from '@jest/globals';
import * as pg from 'nest-execution/pg';
import * as typeorm from 'nest-execution/typeorm';
import { databaseWith, typeOrmOn } from './database.js';
import { codeOf } from './page.js';

const DRIVERS = [
  {
    title: 'TypeORM',
    root: (url, settings) => [typeOrmOn(url), typeorm.TransactionalModule.forRoot(settings)],
  },
  {
    title: 'the pool',
    root: (url, settings) => [pg.TransactionalModule.forRoot({ pool: { connectionString: url }, ...settings })],
    replacements: { 'database.ts': 'database.pool.ts' },
  },
];

/** Declares `suite` for each driver that a recipe offers. `root(url, settings)` gives that driver's modules. */
export function onEachDriver(file, suite) {
  describe.each(DRIVERS)('on $title', ({ root, replacements }) => {
    const page = codeOf(file, replacements);
    suite({ page, db: databaseWith(page.schema), root });
  });
}
