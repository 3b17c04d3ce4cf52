import { expect, test } from '@jest/globals';
import { TransactionalModule } from 'nest-execution/typeorm';
import { failureOf, onEachDatabase } from './support.js';

const TENANTS = { tenant: (request) => request.user.tenant, localSettings: (id) => ({ 'app.tenant': id }) };
const WHO = "SELECT current_setting('app.tenant', true) AS who";

test('a rehearsal, in which no statement would have its tenant, is refused', () => {
  expect(() => TransactionalModule.forExistingApp({ ...TENANTS, rehearse: true })).toThrow('Rehearse without tenant');
});

onEachDatabase(
  ({ start }) => {
    test('the plain data source has the tenant, unless it is told not to join', async () => {
      const { tx, dataSource } = await start(TENANTS);
      expect(await tx.asTenant('7', () => dataSource.query(WHO))).toEqual([{ who: '7' }]);
      expect((await failureOf(dataSource.query(WHO))).code).toBe('NO_TENANT');
      const apart = await start({ ...TENANTS, joinDataSource: false });
      expect(await apart.tx.asTenant('7', () => apart.dataSource.query(WHO))).toEqual([{ who: null }]);
    });

    test("a runner of the application's own, which has no tenant, is warned of once", async () => {
      const { tx, logs, members, dataSource } = await start(TENANTS);
      const runner = dataSource.createQueryRunner();
      await tx.withoutTenant(() => runner.query(WHO));
      await tx.asTenant('7', () => members.save({ id: 1 }));
      expect(logs.warnings).toEqual([]);
      await tx.asTenant('7', () => runner.query(WHO).then(() => runner.query('SELECT 1')));
      await runner.release();
      expect(logs.warnings).toEqual([expect.stringMatching(/every tenant.*createQueryRunner/s)]);
    });
  },
  ['postgres'],
);
