import { shared } from '../../../common/src/index.js';
import { patchFilters } from './calls/filters.seam.js';
import { announceHandlers } from './calls/handler-list.check.js';
import { StandaloneRunner } from './calls/standalone-runner.js';
import { checkUnroutedMethods } from './calls/unrouted.check.js';
import { patchRequestScope } from './container/request-scope.js';
import { patchInjector } from './container/seams/injector.seam.js';
import { patchInstances } from './container/seams/instances.seam.js';
import { patchInstrument } from './container/seams/instrument.seam.js';
import { patchLoader } from './container/seams/loader.seam.js';
import { patchMessaging } from './container/seams/messaging.seam.js';
import { patchModuleRef } from './container/seams/module-ref.seam.js';
import { refuseOtherCopies } from './container/seams/other-copies.seam.js';
import { patchProviders } from './container/seams/providers.seam.js';
import { patchShutdown } from './container/seams/shutdown.seam.js';
import { patchStartup } from './container/seams/startup.seam.js';
import { patchGlobalEnhancers } from './pipeline/global-enhancers.seam.js';
import { patchExceptionHandlers } from './pipeline/guard-stores.seam.js';
import { rpcFilters, wsFilters } from './pipeline/messages/message-filters.js';
import { bullmq } from './transports/bullmq.seam.js';
import { commandBus, eventBus, queryBus } from './transports/cqrs.seam.js';
import { eventEmitter } from './transports/events.seam.js';
import { externalFilters, patchExternal } from './transports/external.seam.js';
import { watchLoggedErrors } from './transports/graphql/graphql-errors.js';
import { graphqlFilters } from './transports/graphql/graphql-transport.js';
import { graphql } from './transports/graphql/graphql.seam.js';
import { httpFilters } from './transports/http/http-filters.js';
import { patchHttp } from './transports/http/http.seam.js';
import { adaptMicroservices } from './transports/rpc/rpc.seam.js';
import { schedule } from './transports/schedule.seam.js';
import { adaptSockets } from './transports/ws/ws.seam.js';

// However many copies of this package are loaded, only the first patches Nest.
shared('installed', () => {
  patchProviders();
  patchLoader({
    createRunner: (application) => new StandaloneRunner(application),
    packageSeams: [graphql, bullmq, schedule, eventEmitter, commandBus, queryBus, eventBus],
  });
  patchInjector();
  patchInstances();
  patchInstrument();
  patchRequestScope();
  patchModuleRef();
  patchGlobalEnhancers();
  patchFilters({
    http: httpFilters,
    rpc: rpcFilters,
    ws: wsFilters,
    graphql: graphqlFilters,
    external: externalFilters,
  });
  patchExceptionHandlers();
  patchHttp();
  patchExternal();
  patchMessaging({ microservicesModule: adaptMicroservices, socketModule: adaptSockets });
  watchLoggedErrors();
  checkUnroutedMethods();
  announceHandlers();
  patchStartup();
  patchShutdown();
  refuseOtherCopies();
  return true;
});
