import { beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { InjectLive } from 'nest-execution';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import { InjectTransactionalRepository, TransactionalModule } from 'nest-execution/typeorm';
import { EntitySchema } from 'typeorm';
import { recordingLogger } from '../support/app.js';
import { freshDatabase } from '../support/database.js';
import { deferred, sleep, until } from '../support/timing.js';

/** The token of the service that an entry point's class injects. Its handler returns `work.handle(payload)`. */
export const WORK = 'WORK';

export const Note = new EntitySchema({
  name: 'Note',
  tableName: 'notes',
  columns: { id: { type: 'int', primary: true, generated: true }, text: { type: 'text' } },
});

// Both the duplicate check and the delay happen only at COMMIT.
const SCHEMA = `
  CREATE TABLE notes (id serial PRIMARY KEY, text text NOT NULL UNIQUE DEFERRABLE INITIALLY DEFERRED);
  CREATE FUNCTION linger() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.15); RETURN NULL; END';
  CREATE CONSTRAINT TRIGGER linger AFTER INSERT ON notes DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW WHEN (NEW.text LIKE 'slow%') EXECUTE FUNCTION linger()`;

/**
 * A database for the enclosing file or `describe`, whose notes are deleted before each test. A text that starts with
 * "slow" makes COMMIT slow, and the same text twice makes it fail.
 */
export function notesDatabase() {
  const database = freshDatabase();
  beforeAll(() => database.query(SCHEMA));
  beforeEach(() => database.query('DELETE FROM notes'));
  return {
    ...database,
    stored: async () => (await database.query('SELECT text FROM notes ORDER BY text')).map((row) => row.text),
    imports: () => [
      TypeOrmModule.forRoot({ type: 'postgres', url: database.url, entities: [Note], retryAttempts: 0 }),
      TransactionalModule.forFeature([Note]),
    ],
  };
}

const OVERLAPPING = 100;
const PAYLOADS = [{ id: 1 }, 'text', 0];

/**
 * Declares the cases that every entry point must pass. An entry point is described by:
 *
 * - `name`, and `missing`: the environment variable that it needs and lacks, if any.
 * - `start({ imports, providers, logger })`: starts an application from these and a class of its own that injects `WORK`,
 *   and has it closed after the test. It resolves with `call(payload)`, which makes one call over one shared connection.
 * - `outcome`, what `call` tells: `'reply'` (the default) resolves with the handler's string or rejects with the error
 *   as the caller gets it; `'completion'` does the same without the string; `'nothing'` only sends.
 * - `expectFailure(error, cause)`: asserts the form in which the caller gets an error whose message matches `cause`.
 *   Where the outcome is `'nothing'`, the log is searched instead.
 * - `contextType`: what `RequestContext.type` gives.
 * - `payloads`: each is sent a hundred times at once, as the very same value. `[undefined]` if it carries none.
 */
export function describeEntryPoint(entryPoint) {
  const { name, missing } = entryPoint;
  (missing ? describe.skip : describe)(missing ? `${name} (needs ${missing})` : name, () => {
    const database = notesDatabase();
    describe.each(['per-execution', 'singleton'])('with a %s class', (host) =>
      declareCases(entryPoint, database, host),
    );
  });
}

function declareCases(entryPoint, database, host) {
  const { outcome = 'reply', payloads = PAYLOADS, contextType, expectFailure } = entryPoint;
  const [payload] = payloads;

  /** `script` is the handler's body. `call` resolves with `{ reply }` or `{ error }`. */
  async function start(script, imports = []) {
    const { logger, logs } = recordingLogger();
    const { providers, counts } = workProviders(host, script);
    const send = await entryPoint.start({ imports: [...imports, ...database.imports()], providers, logger });
    const call = async (value) => {
      try {
        return { reply: await send(value) };
      } catch (error) {
        return { error };
      }
    };
    return { call, logs, counts };
  }

  async function expectStored(texts) {
    if (outcome === 'nothing') await until(async () => (await database.stored()).length >= texts.length);
    expect(await database.stored()).toEqual(texts);
  }

  async function expectFailed(result, logs, cause) {
    if (outcome === 'nothing') return until(() => logs.errors.some((line) => cause.test(line)));
    expect(result).toHaveProperty('error');
    expectFailure(result.error, cause);
  }

  it('commits what the handler wrote, in one transaction', async () => {
    let seen;
    const { call, logs } = await start(async ({ notes, received }) => {
      await notes.insert({ text: 'a' });
      await notes.insert({ text: 'b' });
      seen = { received, inside: await notes.count(), outside: await database.stored() };
      return 'done';
    });
    const result = await call(payload);
    expect(result).toEqual({ reply: outcome === 'reply' ? 'done' : result.reply });
    await expectStored(['a', 'b']);
    expect(seen).toEqual({ received: payload, inside: 2, outside: [] });
    expect(logs).toEqual({ warnings: [], errors: [] });
  });

  it('rolls back when the handler throws, and serves the next call', async () => {
    let calls = 0;
    const { call, logs } = await start(async ({ notes }) => {
      const nth = ++calls;
      await notes.insert({ text: `call ${nth}` });
      if (nth === 1) throw new Error('out of stock');
      return 'done';
    });
    await expectFailed(await call(payload), logs, /out of stock/);
    await call(payload);
    await expectStored(['call 2']);
  });

  it('reports a failure at COMMIT', async () => {
    let returned = false;
    const { call, logs } = await start(async ({ notes }) => {
      await notes.insert([{ text: 'twice' }, { text: 'twice' }]);
      returned = true;
      return 'done';
    });
    await expectFailed(await call(payload), logs, /duplicate key/);
    expect(returned).toBe(true);
    expect(await database.stored()).toEqual([]);
  });

  if (outcome !== 'nothing') {
    it('answers only after the commit', async () => {
      const { call } = await start(({ notes }) => notes.insert({ text: 'slow' }).then(() => 'done'));
      expect(await call(payload)).not.toHaveProperty('error');
      expect(await database.stored()).toEqual(['slow']);
    });
  }

  it.each(payloads.map((it) => [it]))(`shares nothing between ${OVERLAPPING} overlapping calls of %j`, async (same) => {
    const allArrived = deferred();
    const seen = [];
    let arrived = 0;
    const { call, counts } = await start(async ({ notes, lent, scoped }) => {
      const nth = ++arrived;
      lent.owner = scoped.owner = nth;
      if (nth === OVERLAPPING) allArrived.resolve();
      await allArrived.promise;
      await notes.insert({ text: `call ${nth}` });
      const [{ id }] = await notes.query('SELECT txid_current() AS id');
      seen.push({ nth, transaction: id, owners: [lent.owner, scoped.owner] });
      if (nth % 4 === 0) throw new Error('out of stock');
      return `call ${nth}`;
    });
    const results = await Promise.all(Array.from({ length: OVERLAPPING }, () => call(same)));
    await until(() => seen.length === OVERLAPPING);

    expect(seen.map(({ owners }) => owners)).toEqual(seen.map(({ nth }) => [nth, nth]));
    expect(new Set(seen.map(({ transaction }) => transaction)).size).toBe(OVERLAPPING);
    expect(counts).toEqual({ lent: OVERLAPPING, work: host === 'singleton' ? 1 : OVERLAPPING });
    const kept = seen.filter(({ nth }) => nth % 4 !== 0).map(({ nth }) => `call ${nth}`);
    await until(async () => (await database.stored()).length >= kept.length);
    expect((await database.stored()).sort()).toEqual(kept.sort());
    const succeeded = results.filter((result) => 'reply' in result);
    if (outcome !== 'nothing') expect(succeeded).toHaveLength(kept.length);
    if (outcome === 'reply') expect(succeeded.map(({ reply }) => reply).sort()).toEqual(kept);
  });

  it('gives each call one request context, from its providers to its handler', async () => {
    const seen = [];
    const script = async ({ lent }) => {
      const leftOver = RequestContext.get('mark');
      RequestContext.set('mark', true);
      await sleep(5);
      seen.push({ id: RequestContext.id, inProvider: lent.contextId, type: RequestContext.type, leftOver });
      return 'done';
    };
    const { call } = await start(script, [RequestContextModule.forRoot()]);
    await Promise.all([call(payload), call(payload)]);
    await call(payload);
    await until(() => seen.length === 3);
    expect(seen).toEqual(seen.map(({ id }) => ({ id: expect.any(String), inProvider: id, type: contextType })));
    expect(new Set(seen.map(({ id }) => id)).size).toBe(3);
  });
}

function workProviders(host, script) {
  const counts = { lent: 0, work: 0 };
  const Injects = host === 'singleton' ? InjectLive : Inject;

  @Injectable()
  class Work {
    constructor(
      @InjectTransactionalRepository(Note) private readonly notes,
      @Injects('LENT') private readonly lent,
      @Injects('SCOPED') private readonly scoped,
    ) {
      counts.work++;
    }

    handle(received) {
      return script({ notes: this.notes, lent: this.lent, scoped: this.scoped, received });
    }
  }

  const lend = (next) => {
    counts.lent++;
    return next({ contextId: RequestContext.id });
  };
  const providers = [
    { provide: WORK, useClass: Work },
    { provide: 'LENT', useExecution: lend },
    { provide: 'SCOPED', scope: Scope.REQUEST, useFactory: () => ({}) },
  ];
  return { providers, counts };
}
