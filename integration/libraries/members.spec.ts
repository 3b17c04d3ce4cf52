// Libraries tell what they were given by its members, so a stand-in must have those of the real object.
import { expect, test } from '@jest/globals';
import mysql from 'mysql2';
import { Transactions } from 'nest-execution/transactions';
import pg from 'pg';
import { standalone } from '../support/app.js';
import { poolRoot, POOLS } from '../transactions/support/drivers.js';
import { onEachServer } from './support/each-library.js';

const words = (text) => text.trim().split(/\s+/);

/** What belongs to one socket, which a stand-in may share with the rest of a transaction. */
const OF_THE_WIRE = {
  postgres: words(`
    newClient connect connection password secretKey cancel getStartupConf activeQuery queryQueue readyForQuery pipeline
    ref unref replication enableChannelBinding scramMaxIterations sslNegotiation`),
  mariadb: words(`
    stream state authorized connectionId connectTimeout lastActiveTime serverCapabilityFlags serverStatus sequenceId
    compressedSequenceId clientEncoding serverEncoding packetParser startTLS protocolError fatalError handlePacket
    addCommand raw pause resume createBinlogStream serverHandshake write writePacket writeColumns writeTextRow
    writeBinaryRow writeTextResult writeEof writeOk writeError`),
};

/** What makes libraries take an object for something else. */
const TELLTALES = words('dialect createDriver db aggregate then isTransaction');

function membersOf(object) {
  const keys = new Set();
  for (let level = object; Object.getPrototypeOf(level); level = Object.getPrototypeOf(level))
    for (const key of Reflect.ownKeys(level)) keys.add(key);
  const isPublic = (key) => (typeof key === 'symbol' ? /dispose/i.test(key.description) : !/^_|^domain$/.test(key));
  return [...keys].filter(isPublic);
}

onEachServer(({ kind, database }) => {
  async function objectsOf(pool) {
    if (kind === 'postgres') return { pool, client: await pool.connect() };
    const promised = await pool.promise().getConnection();
    return { pool, client: promised.connection, promisedPool: pool.promise(), promised };
  }

  test('each stand-in has the members of the real object, but for those of the wire', async () => {
    const { app } = await standalone({ imports: [poolRoot(kind, database)] });
    const pool = kind === 'postgres' ? new pg.Pool({ connectionString: database.url }) : mysql.createPool(database.url);
    const real = await objectsOf(pool);
    const ours = await app.get(Transactions).run(async () => {
      const objects = await objectsOf(app.get(POOLS[kind].TransactionalPool));
      objects.client.release();
      return objects;
    });
    const differences = Object.entries(real).flatMap(([name, object]) => {
      const isFunction = (owner, key) => typeof owner[key] === 'function';
      const differs = (key) => !(key in ours[name]) || isFunction(object, key) !== isFunction(ours[name], key);
      const expected = membersOf(object).filter((key) => !OF_THE_WIRE[kind].includes(key));
      const extra = TELLTALES.filter((key) => key in ours[name]);
      return [...expected.filter(differs), ...extra].map((key) => `${name}.${String(key)}`);
    });
    const nameOf = ({ client }) => (client.config ?? client).database;
    const names = [nameOf(ours), nameOf(real)];
    real.client.release();
    await new Promise((done) => pool.end(done));
    expect(differences).toEqual([]);
    expect(names[0]).toBe(names[1]);
  });
});
