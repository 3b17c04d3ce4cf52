// Programs that run on every library: one for each allowed difference, and some that once differed.
const read = { do: 'read' };
const news = { do: 'read news' };
const setting = { do: 'read setting' };
const bypass = { do: 'set local', value: 'bypass' };
const insert = (id, more) => ({ do: 'insert', id, ...more });
const tag = (id) => ({ do: 'tag', id });
const transaction = (options, ...steps) => ({ do: 'transaction', ...options, steps });
const savepoint = (...steps) => ({ do: 'savepoint', steps });

const onPostgres = ({ kind }) => kind === 'postgres';
const underForRoot = ({ setup }) => setup === 'forRoot';
const hasMethod = ({ name }) => name !== 'pg' && name !== 'mysql2';
const hasReadOnlyOption = ({ name }) => ['Drizzle', 'Kysely', 'Knex'].includes(name);

export const EXAMPLES = [
  { row: 'A caught failure', where: underForRoot, program: [insert(1), read] },
  {
    row: 'A caught failure in an own transaction',
    where: (it) => underForRoot(it) && hasMethod(it),
    program: [transaction({}, insert(1, { caught: true }), read)],
  },
  { row: 'A stricter level, later', program: [insert(3), transaction({ isolation: 'SERIALIZABLE' }, read)] },
  { row: 'One level for the request', program: [transaction({ isolation: 'REPEATABLE READ' }, read, insert(3)), news] },
  {
    row: 'A write in a read-only transaction',
    where: hasReadOnlyOption,
    program: [transaction({ readOnly: true }, insert(3))],
  },
  { row: 'A deferred constraint', where: onPostgres, program: [tag(1)] },
  {
    row: 'The root client in an own transaction',
    where: hasMethod,
    program: [transaction({}, insert(3), { do: 'read on the root client' })],
  },

  { where: onPostgres, program: [transaction({}, bypass, read), setting] },
  { where: onPostgres, program: [insert(3), transaction({}, bypass, { do: 'set local role' }, insert(4)), setting] },
  { where: onPostgres, program: [insert(3), transaction({}, savepoint(bypass), setting), setting] },
  { where: onPostgres, program: [insert(3), transaction({}, tag(1), read), transaction({}, tag(2))] },
  { where: onPostgres, program: Array.from({ length: 2 }, () => transaction({}, { do: 'temporary table' })) },
  { program: [transaction({ readOnly: true }, read), transaction({ isolation: 'SERIALIZABLE' }, insert(3))] },
  { program: [transaction({ throws: true }, insert(3)), transaction({ isolation: 'SERIALIZABLE' }, insert(4))] },
  { program: [transaction({ isolation: 'REPEATABLE READ' }, news, news), news] },
  {
    program: [
      { do: 'borrow', setting: 'c', locks: true, steps: [setting, transaction({}, insert(3), setting)] },
      setting,
    ],
  },
];
