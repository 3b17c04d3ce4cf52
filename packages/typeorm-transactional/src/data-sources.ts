import type { DataSource } from 'typeorm';
import { InvalidUsageError, shared, undecorated } from '../../common/src/index.js';
import { DEFAULT_DATA_SOURCE } from '../../transactions/src/extension.js';
import { TransactionsUnavailableError } from '../../transactions/src/index.js';
import { JoinedSource } from './joined-source.js';

/** A data source with its options. */
export interface DataSourceInput {
  /** What blocks give as `connectionName`. The default is `'default'`. */
  name?: string;
  dataSource: DataSource;
  /** Whether `dataSource.query` and `dataSource.createQueryBuilder` join too, as repositories do. They do by default. */
  patch?: boolean;
}

const sources = shared('typeorm-transactional.sources', () => new Map<string, JoinedSource>());

function isDataSource(value: unknown): value is DataSource {
  return typeof Object(value).createQueryRunner === 'function';
}

/** Makes a data source, initialized or not, follow the current transaction in the whole process. It returns that source. */
export function addTransactionalDataSource(input: DataSource | DataSourceInput): DataSource {
  const given: DataSourceInput = isDataSource(input) ? { dataSource: input } : Object(input);
  const { name = DEFAULT_DATA_SOURCE, dataSource, patch = true } = given;
  if (!isDataSource(dataSource)) {
    throw new InvalidUsageError(
      'addTransactionalDataSource() needs a DataSource.\nPass one, or { name, dataSource }. Await it if it is a promise.',
    );
  }
  if (sources.has(name)) {
    throw new InvalidUsageError(
      `DataSource with name "${name}" has already been added.\nGive this one another name, or call ` +
        'deleteDataSourceByName() first, as a dataSourceFactory must that Nest calls again after a failed connection.',
    );
  }
  sources.set(name, JoinedSource.of(undecorated(dataSource), name, patch));
  return dataSource;
}

/** The data source that was added under `name`. */
export function getDataSourceByName(name: string): DataSource | undefined {
  return sources.get(name)?.dataSource;
}

/** Frees `name`, and tells whether it was taken. Transactions that are running go on to their end. */
export function deleteDataSourceByName(name: string): boolean {
  return sources.delete(name);
}

export function sourceNamed(name: string, user: string): JoinedSource {
  const source = sources.get(name);
  if (source) return source;
  const known = [...sources.keys()].map((other) => `"${other}"`).join(', ');
  throw new TransactionsUnavailableError(
    `No data sources defined under the name "${name}", which ${user} needs.\n` +
      `Call addTransactionalDataSource() first${known && `, or set connectionName to one of: ${known}`}.`,
  );
}
