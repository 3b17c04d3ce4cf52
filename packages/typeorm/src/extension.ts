// What other packages of this repository build on. It is not published, so it can change.
export { TypeOrmDriver } from './driver/typeorm.driver.js';
export { watchEngines } from './routing/engines.js';
export { howToJoin, joinDataSource } from './routing/join-data-source.js';
export { routerOf } from './routing/router.js';
export { isRoutingRunner } from './runner/route.js';
export { queryOnSqlite, standInClient } from './runner/clients.js';
