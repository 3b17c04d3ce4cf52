export { Lease } from '../../transactions/src/engine/lease.js';
export { channels } from '../../transactions/src/engine/channels.js';
export { controlIn, effectOf } from '../../transactions/src/sql/statement-kind.js';
