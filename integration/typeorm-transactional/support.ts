import { afterEach } from '@jest/globals';
import { addTransactionalDataSource, deleteDataSourceByName } from 'nest-execution/typeorm-transactional';
import { DataSource } from 'typeorm';
import { Item } from '../transactions/support/entities.js';

const added = [];

afterEach(async () => {
  for (const { name, dataSource } of added.splice(0)) {
    deleteDataSourceByName(name);
    if (dataSource.isInitialized) await dataSource.destroy();
  }
});

export function dataSourceOn(database, options = {}) {
  return new DataSource({ ...database.options, entities: [Item], ...options });
}

/** Adds a data source until the test ends. */
export function add(dataSource, { name = 'default', ...options } = {}) {
  added.push({ name, dataSource });
  return addTransactionalDataSource({ name, dataSource, ...options });
}

/** Resolves after the hooks of the transactions that have ended. */
export function hooksHaveRun() {
  return new Promise((resolve) => setImmediate(resolve));
}
