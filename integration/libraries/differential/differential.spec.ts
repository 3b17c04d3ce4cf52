// Runs generated programs on each library as it comes, and as a handler of this package, and compares the two.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Controller, Inject, Post } from '@nestjs/common';
import fc from 'fast-check';
import { serve } from '../../support/app.js';
import { nestMajor } from '../../support/project.js';
import { SERVERS } from '../../transactions/support/backends.js';
import { onEachServer } from '../support/each-library.js';
import { ALLOWED } from './allowed.js';
import { compare } from './compare.js';
import { EXAMPLES } from './examples.js';
import { programs } from './programs.js';
import { createTables, traceOf } from './run.js';
import { SETUPS, subjectsOn } from './subjects.js';

const { PROPERTY_SEED = 20_261, PROPERTY_RUNS = 20, PROGRAM, BACKENDS } = process.env;

/** No library depends on the major of Nest, so each project takes one server unless `BACKENDS` picks by title. */
function chosenOn(kind) {
  const isChosen = ({ title }) =>
    BACKENDS ? new RegExp(BACKENDS).test(title) : kind === (nestMajor === 12 ? 'postgres' : 'mariadb');
  return Object.entries(subjectsOn(kind))
    .map(([name, subject]) => ({ name, subject, title: `${name} on ${SERVERS[kind].title}` }))
    .filter(isChosen);
}

const KINDS = ['postgres', 'mariadb'].filter((kind) => chosenOn(kind).length > 0);

/** Gives what runs some work as the handler of a request, and says whether the reply was a success. */
async function handlerOf({ imports, ...provider }) {
  let work;
  @Controller()
  class Routes {
    @Inject('CLIENT') client;
    @Post() async post() {
      await work(this.client);
    }
  }
  const { call } = await serve({ imports, controllers: [Routes], providers: [{ provide: 'CLIENT', ...provider }] });
  return async (given) => ((work = given), (await call('/', { method: 'POST' })).status === 201);
}

onEachServer((server) => {
  const { kind } = server;
  beforeAll(() => createTables(server));

  for (const { name, subject, title } of chosenOn(kind)) {
    describe.each(Object.keys(SETUPS))(`${name} under %s`, (setup) => {
      // A handler that is not listed may not differ at all.
      const isCovered = setup !== 'no handlers';
      let stock;
      beforeAll(async () => void (stock = await subject.stock(server)), 120_000);
      afterAll(() => stock?.close());

      const canRunOnStock = (program) => !(stock.losesConnections && JSON.stringify(program).includes('"tag"'));

      /** Gives what runs a program on both, and gives the rows that explain their differences. */
      async function comparing() {
        const onOurs = await handlerOf(subject.ours(server, SETUPS[setup]));
        const onStock = (work) => work(stock).then(() => true);
        const untouched = (await traceOf([], onStock, server)).at(-3).gave;
        return async (program) => {
          const traces = [await traceOf(program, onStock, server), await traceOf(program, onOurs, server)];
          try {
            return compare(...traces, { kind, setup, untouched }, isCovered ? ALLOWED : []);
          } catch (error) {
            const settings = `BACKENDS='^${title}' PROGRAM='${JSON.stringify(program)}'`;
            error.message += `\nRepeat it: ${settings} npm test -- libraries/differential -t '${setup} generated'`;
            throw error;
          }
        };
      }

      test('generated programs differ from stock only as the table says', async () => {
        const rowsFor = await comparing();
        if (PROGRAM) return void (await rowsFor(JSON.parse(PROGRAM)));
        const property = fc.asyncProperty(
          programs(kind).filter(canRunOnStock),
          async (program) => void (await rowsFor(program)),
        );
        await fc.assert(property, {
          seed: Number(PROPERTY_SEED),
          numRuns: Number(PROPERTY_RUNS),
          includeErrorInReport: true,
        });
      }, 600_000);

      test('each example shows its row, or no difference', async () => {
        const rowsFor = await comparing();
        for (const { program, row, where = () => true } of EXAMPLES) {
          if (!canRunOnStock(program)) continue;
          if (!where({ kind, name, setup: isCovered ? setup : 'forRoot' })) continue;
          expect([program, await rowsFor(program)]).toEqual([program, row && isCovered ? [row] : []]);
        }
      });
    });
  }
}, KINDS);

test('the table has a row for each allowed difference, and each has an example', () => {
  const page = readFileSync('docs/library-differences.md', 'utf8');
  const inTable = [...page.matchAll(/^\| \*\*(.+?)\*\*/gm)].map(([, row]) => row);
  const allowed = ALLOWED.map(({ row }) => row);
  expect(inTable).toEqual(expect.arrayContaining(allowed));
  expect(new Set(EXAMPLES.flatMap(({ row }) => row ?? []))).toEqual(new Set(allowed));
});
