// What the drivers on a pool, and the libraries on a stand-in pool, share. Not published.
export { holdBlock, nestedOptions, NO_RETRY } from './blocks.js';
export type { HeldBlock, View } from './blocks.js';
export { ManualBlocks } from './manual-blocks.js';
export { poolModule, poolModuleAsync } from './pool.module.js';
export type { PoolModuleOptions, PoolModuleParts, PoolModuleWiring } from './pool.module.js';
export { relay, standsForReader } from './relay.js';
export { requestTwin } from './request-twin.js';
export { BorrowedClient, poolToken, requireStandIn, STAND_IN, StandInPool, WHICH_POOL } from './stand-in-pool.js';
export { checkShape, defineHidden } from './wrapping.js';
