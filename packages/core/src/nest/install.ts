import { shared } from '../../../common/src/index.js';
import { patchFilters } from './filters.seam.js';
import { patchGlobalEnhancers } from './global-enhancers.seam.js';
import { patchHttp } from './http.seam.js';
import { patchInjector } from './injector.seam.js';
import { patchInstrument } from './instrument.seam.js';
import { patchLoader } from './loader.seam.js';
import { patchModuleRef } from './module-ref.seam.js';
import { patchProviders } from './providers.seam.js';
import { patchRequestScope } from './request-scope.js';
import { patchShutdown } from './shutdown.seam.js';
import { patchIntegrations } from './integrations/index.js';
import { patchMessaging } from './messaging/index.js';

// However many copies of this package are loaded, only the first patches Nest.
shared('installed', () => {
  patchProviders();
  patchLoader();
  patchInjector();
  patchInstrument();
  patchRequestScope();
  patchModuleRef();
  patchGlobalEnhancers();
  patchFilters();
  patchHttp();
  patchMessaging();
  patchIntegrations();
  patchShutdown();
  return true;
});
