import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { InstanceLoader } from '@nestjs/core/injector/instance-loader.js';
import {
  EXECUTION_CONTEXT,
  EXECUTION_INFO,
  EXECUTION_SIGNAL,
  ExecutionRunner,
} from '../../../../../common/src/index.js';
import { checkGraph, lifecycleWarnings } from '../../../graph/checks.js';
import type { ProviderNode } from '../../../graph/provider-node.js';
import { logger } from '../../../run/log.js';
import type { Container, NestInjector, NestModule } from '../../patch/internals.js';
import { derive, expectMembers, patch, unknownShape } from '../../patch/seam.js';
import { runApplicationChecks } from '../application-checks.js';
import { Application, applications } from '../application.js';
import { attachSeams, type PackageSeam } from '../package-seam.js';
import { asFactory, lentValueOf } from '../providers/lent-value.js';
import { sourceOf } from '../providers/wrapper-source.js';

interface Loader {
  readonly container: Container;
  readonly injector: NestInjector;
  createPrototypes(modules: Map<string, NestModule>): void;
}

type Load = (this: Loader, modules?: Map<string, NestModule>) => Promise<void>;

/** What the higher layers add to each application. */
interface LoaderParts {
  createRunner(application: Application): ExecutionRunner;
  /** Attached once their providers exist, and before any of those has looked for handlers. */
  readonly packageSeams: readonly PackageSeam[];
}

/** Reads and checks the graph just before Nest builds the singletons of an application or of a lazy module. */
export function patchLoader(parts: LoaderParts): void {
  patch<Load>(
    InstanceLoader,
    'createInstancesOfDependencies',
    (original) =>
      async function (this: Loader, modules = this.container.getModules()) {
        const application = applications.get(this.container) ?? createApplication(this, parts);
        // Early releases put a copy in the place of each wrapper here, so this step must precede the reading.
        expectMembers(this, 'InstanceLoader', ['createPrototypes']);
        this.createPrototypes(modules);
        const loading = [...modules.values()];
        application.lends ||= loading.some(declaresExecutionProvider);
        const nodes = application.graph.read(loading);
        application.usesExecutions ||=
          application.lends || nodes.some((it) => (it.needsPlan && !it.lends) || it.reachesLive);
        application.readsRequests ||= nodes.some(readsRequest);
        application.injectsModuleRef ||= nodes.some((it) => it.reachesModuleRef && it.kind !== 'module-ref');
        // Nest may build a scoped class, and make its handle, in the middle of an execution.
        application.ambient ||= nodes.some((it) => it.dependencies.some(({ mode }) => mode === 'live'));
        checkGraph(nodes);

        await original.call(derive(this, { createPrototypes() {} }), modules);

        application.adoptSingletons(nodes);
        if (application.mayPlan) await Promise.all(nodes.filter(isPromisedValue).map(settleValue));
        for (const warning of lifecycleWarnings(nodes)) logger.warn(warning);
        if (!application.isPreview) runApplicationChecks(nodes, application);
        for (const module of loading) attachSeams(application, module, parts.packageSeams);
      },
  );
}

function createApplication({ container, injector }: Loader, { createRunner }: LoaderParts): Application {
  expectMembers(container, 'NestContainer', ['getModules', 'getInternalCoreModuleRef', 'getHttpAdapterRef']);
  expectMembers(injector, 'Injector', ['reflectConstructorParams', 'reflectOptionalParams', 'reflectProperties']);
  const core = container.getInternalCoreModuleRef();
  if (core === undefined) throw unknownShape('InternalCoreModule');
  expectMembers(core, 'Module', ['container', 'imports', 'exports', 'providers', 'controllers', 'injectables']);
  expectMembers([...core.providers.values()][0], 'InstanceWrapper', [
    'values',
    'getEnhancersMetadata',
    'isDependencyTreeDurable',
  ]);

  const application = new Application(container, injector);
  applications.set(container, application);
  for (const provider of [
    asFactory(EXECUTION_CONTEXT, [], { kind: 'context' }),
    asFactory(EXECUTION_SIGNAL, [], { kind: 'signal' }),
    asFactory(EXECUTION_INFO, [], { kind: 'info' }),
    { provide: ExecutionRunner, useValue: createRunner(application) },
  ]) {
    core.addProvider(provider);
    core.exports.add(provider.provide);
  }
  return application;
}

function declaresExecutionProvider({ providers }: NestModule): boolean {
  for (const { metatype } of providers.values()) if (lentValueOf(metatype)?.kind === 'execution') return true;
  return false;
}

function readsRequest({ kind, dependencies }: ProviderNode): boolean {
  return (
    kind === 'execution' &&
    dependencies.some(({ target }) => target?.scoped && (!target.lends || target.kind === 'context'))
  );
}

function isPromisedValue(node: ProviderNode): boolean {
  return Boolean(sourceOf(node).wrapper.async) && node.consumers.length > 0;
}

/** Nest awaits a promise under `useValue` when it first builds a consumer, which a plan never asks it to do. */
async function settleValue(node: ProviderNode): Promise<void> {
  const host = sourceOf(node).wrapper.getInstanceByContextId(STATIC_CONTEXT);
  host.instance = await host.instance;
}
