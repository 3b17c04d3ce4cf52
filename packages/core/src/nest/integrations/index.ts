import { InstanceLoader } from '@nestjs/core/injector/instance-loader.js';
import { applications } from '../application.js';
import type { Container, NestModule } from '../internals.js';
import { patch } from '../seam.js';
import { bullmq } from './bullmq.seam.js';
import { commandBus, eventBus, queryBus } from './cqrs.seam.js';
import { eventEmitter } from './event-emitter.seam.js';
import { watchLoggedErrors } from './graphql-errors.js';
import { registerGraphqlFilters } from './graphql-transport.js';
import { graphql } from './graphql.seam.js';
import { attachSeams } from './package-seam.js';
import { schedule } from './schedule.seam.js';
import { checkUnroutedMethods } from './unrouted.check.js';

const SEAMS = [graphql, bullmq, schedule, eventEmitter, commandBus, queryBus, eventBus];

type Load = (this: { container: Container }, modules?: Map<string, NestModule>) => Promise<void>;

/** Reaches Nest's optional packages through their providers, once those exist and before any has looked for handlers. */
export function patchIntegrations(): void {
  registerGraphqlFilters();
  watchLoggedErrors();
  checkUnroutedMethods();
  patch<Load>(
    InstanceLoader,
    'createInstancesOfDependencies',
    (original) =>
      async function (modules) {
        await original.call(this, modules);
        const application = applications.get(this.container);
        if (application === undefined) return;
        for (const module of (modules ?? this.container.getModules()).values()) attachSeams(application, module, SEAMS);
      },
  );
}
