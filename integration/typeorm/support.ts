import { beforeEach } from '@jest/globals';
import { getRepositoryToken } from '@nestjs/typeorm';
import { getTransactionalEntityManagerToken, TransactionalModule, Transactions } from 'nest-execution/typeorm';
import { Column, DataSource, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { standalone } from '../support/app.js';
import { onEachBackend, typeOrmRoot } from '../transactions/support/backends.js';

export { boom, fail, failureOf, ignore } from '../transactions/support/backends.js';

@Entity('member')
export class Member {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) score: number;
  @OneToMany(() => Memo, (memo) => memo.member, { lazy: true }) declare memos;
}

@Entity('memo')
export class Memo {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Member, (member) => member.memos) member;
}

export const ENTITIES = [Member, Memo];

/** Declares `suite` for TypeORM on each database, or on those in `kinds`, with empty tables for each test. */
export function onEachDatabase(suite, kinds = ['postgres', 'mariadb', 'sqlite']) {
  onEachBackend(
    ({ kind, database }) => {
      let hasSchema = false;
      async function empty() {
        if (hasSchema) for (const table of ['memo', 'member']) await database.query(`DELETE FROM ${table}`);
      }
      beforeEach(empty);

      function root(options = {}) {
        const synchronize = !hasSchema;
        hasSchema = true;
        return typeOrmRoot(database, { entities: ENTITIES, synchronize, ...options });
      }
      const imports = (settings = {}, options = {}) => [
        root(options),
        TransactionalModule.forRoot({ acquireTimeout: 5000, ...settings }),
        TransactionalModule.forFeature(ENTITIES),
      ];
      async function start(settings, options) {
        const { app, logs } = await standalone({ imports: imports(settings, options) });
        const [members, memos] = ENTITIES.map((entity) => app.get(getRepositoryToken(entity)));
        const manager = app.get(getTransactionalEntityManagerToken());
        return { app, logs, members, memos, manager, tx: app.get(Transactions), dataSource: app.get(DataSource) };
      }
      const ids = async (table = 'member') =>
        (await database.query(`SELECT id FROM ${table} ORDER BY id`)).map(({ id }) => id);
      suite({ kind, database, root, imports, start, ids, empty });
    },
    ({ kind, isTypeOrm }) => isTypeOrm && kinds.includes(kind),
  );
}

/** A logger for TypeORM that calls `note(kind, sql, runner)`. */
export function loggerOf(note) {
  return {
    logQuery: (sql, _, runner) => note('query', sql, runner),
    logQueryError: (_error, sql, _, runner) => note('error', sql, runner),
    logQuerySlow: (_time, sql, _, runner) => note('slow', sql, runner),
    logSchemaBuild() {},
    logMigration() {},
    log() {},
  };
}
