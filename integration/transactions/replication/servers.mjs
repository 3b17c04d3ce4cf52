// Runs a primary and its standby for the process that forked this one, until that disconnects.
import { startPostgres } from '../../../tools/postgres/embedded-postgres.js';

const primary = await startPostgres({ fsync: 'off', max_connections: 50 });
process.once('disconnect', primary.stop);
process.send({ url: primary.url, replicaUrl: await primary.addStandby() });
