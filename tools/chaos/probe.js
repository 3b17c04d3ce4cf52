// Loaded into a bank process, to tell the chaos run about its connection pools. It listens for no error, since that
// could hide a crash.
import pg from 'pg';

const pools = new Set();
const { connect } = pg.Pool.prototype;
pg.Pool.prototype.connect = function (...args) {
  pools.add(this);
  return connect.apply(this, args);
};

process.on('message', () => {
  const sum = (count) => [...pools].reduce((total, pool) => total + count(pool), 0);
  process.send({
    pools: pools.size,
    checkedOut: sum((pool) => pool.totalCount - pool.idleCount),
    waiting: sum((pool) => pool.waitingCount),
  });
});
process.on('disconnect', () => process.exit(1));
