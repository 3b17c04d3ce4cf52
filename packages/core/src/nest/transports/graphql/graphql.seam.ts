import type { Method } from '../../../../../common/src/index.js';
import type { ProviderNode } from '../../../graph/provider-node.js';
import type { Transport } from '../../../run/contracts.js';
import { startsOwnExecution } from '../../calls/run-in-execution-marks.js';
import type { Application } from '../../container/application.js';
import { requireSingletons } from '../../container/hosts.js';
import { subjectOf, tokensNamedFor } from '../../container/named-providers.js';
import type { PackageSeam } from '../../container/package-seam.js';
import { sourceOf } from '../../container/providers/wrapper-source.js';
import type { Wrapper } from '../../patch/internals.js';
import { OptionalPackage } from '../../patch/optional-package.js';
import { derive, override } from '../../patch/seam.js';
import { withAllHooks, withEntryHooks } from '../../pipeline/entry-hooks.js';
import { type Creation, type ExternalCreator, refusingExternally } from '../../pipeline/external-creator.js';
import { observedCallback } from '../../pipeline/observing.js';
import { planPipeline } from '../../pipeline/pipeline.js';
import { hidingErrors } from './graphql-errors.js';
import { adaptSubscription, type Subscription, type SubscriptionOptions } from './graphql-subscription.js';
import { graphqlTransport, type OperationScopes } from './graphql-transport.js';

const ROOT_TYPES = ['Query', 'Mutation', 'Subscription'];

interface Resolver {
  readonly type: string;
  readonly methodName: string;
  /** Set where `type` is an object type, whatever its name. */
  readonly isTypeReference?: boolean;
}

interface ResolversExplorer extends OperationScopes {
  readonly externalContextCreator: ExternalCreator;
  readonly logger: object;
  filterResolvers(driver: unknown, wrapper: Wrapper, ...rest: unknown[]): unknown;
  createContextCallback(
    instance: object,
    prototype: Record<string, Method>,
    wrapper: Wrapper,
    module: unknown,
    resolver: Resolver,
    isScoped: boolean,
    ...rest: unknown[]
  ): Method;
  registerFieldMiddlewareIfExists(resolver: Method, ...rest: unknown[]): Method;
  createSubscriptionMetadata(
    driver: unknown,
    createSubscribe: Method,
    options: SubscriptionOptions | undefined,
    resolver: Resolver,
    instance: object,
  ): { callback: Subscription };
}

/** Makes each root field an execution, and each call of a field resolver that reaches a provider. */
export const graphql: PackageSeam<ResolversExplorer> = {
  dependency: new OptionalPackage('@nestjs/graphql', '^13.0.1 || ^14.0.0'),
  className: 'ResolversExplorerService',
  sibling: 'GraphQLFactory',
  methods: [
    'createContextCallback',
    'createSubscriptionMetadata',
    'filterResolvers',
    'getContextId',
    'registerContextProvider',
    'registerFieldMiddlewareIfExists',
  ],
  fields: ['externalContextCreator', 'logger'],

  attach(explorer, application) {
    requireSingletons(application, 'graphql:scalar_name', '@Scalar()');
    requireSingletons(application, 'graphql:plugin', '@Plugin()');
    const transport = graphqlTransport(application, explorer);
    override(explorer, 'createContextCallback', (original) =>
      planResolvers(original, explorer, application, transport),
    );
    override(explorer, 'createSubscriptionMetadata', (original) => (driver, create, options, resolver, instance) => {
      const metadata = original.call(explorer, driver, create, options, resolver, instance);
      if (!application.mayWrap) return metadata;
      const callback = adaptSubscription(application, instance, resolver.methodName, options, metadata.callback);
      return { ...metadata, callback };
    });
    // All that it logs is that a subscription needs a singleton, which a planned one does not.
    const quiet = derive(explorer, { logger: derive(explorer.logger, { error: () => undefined }) });
    override(explorer, 'filterResolvers', (original) => (driver, wrapper, ...rest) => {
      return original.call(application.graph.nodeOf(wrapper)?.needsPlan ? quiet : explorer, driver, wrapper, ...rest);
    });
  },
};

function planResolvers(
  original: ResolversExplorer['createContextCallback'],
  explorer: ResolversExplorer,
  application: Application,
  transport: Transport,
): ResolversExplorer['createContextCallback'] {
  return (instance, prototype, wrapper, module, resolver, isScoped, ...rest) => {
    const build = (overrides: object, scoped: boolean, methods = prototype): Method =>
      original.call(derive(explorer, overrides), instance, methods, wrapper, module, resolver, scoped, ...rest);
    const host = application.graph.nodeOf(wrapper);
    if (host === undefined) return build({}, isScoped);
    const kind = ROOT_TYPES.includes(resolver.type) && !resolver.isTypeReference ? 'graphql' : 'field';
    const callback = prototype[resolver.methodName];
    const subject = { ...subjectOf(kind, host, instance, resolver.methodName), handler: callback };
    if (!application.mayWrap && tokensNamedFor(subject).length === 0) return build({}, isScoped);

    const refuse = refusingExternally(application, explorer.externalContextCreator, wrapper, {
      instance,
      callback,
      type: 'graphql',
    });
    const enterOnly = (it: Method): Method => withEntryHooks(application, kind, hidingErrors(subject.name, it));
    const unplannedRoot = (it: Method): Method =>
      withAllHooks(application, kind, hidingErrors(subject.name, it), hidingErrors(subject.name, refuse));

    // The package takes field middleware apart again later, so a wrapper would be lost unless it is inside.
    function buildWrapped(overrides: object, scoped: boolean, wrap = enterOnly, methods = prototype): Method {
      let isWrapped = false;
      const registerFieldMiddlewareIfExists = (inner: Method, ...others: unknown[]): Method => {
        isWrapped = true;
        return explorer.registerFieldMiddlewareIfExists(wrap(inner), ...others);
      };
      const built = build({ ...overrides, registerFieldMiddlewareIfExists }, scoped, methods);
      return isWrapped ? built : wrap(built);
    }

    // Taking the path of a singleton with enhancers, the package asks for one pipeline, and here gets the plan.
    let planned: Method | undefined;
    const create = (...creation: Creation): Method => {
      planned = planResolver(application, explorer.externalContextCreator, transport, host, kind, creation);
      return planned ?? creation[1];
    };
    const resolve = buildWrapped({ externalContextCreator: { create }, canUseFastFieldResolver: () => false }, false);
    if (planned !== undefined) return resolve;
    // The package calls a field resolver that needs no pipeline by itself.
    const observed = observedCallback(application, [kind], instance, resolver.methodName, callback);
    const methods = derive(prototype, { [resolver.methodName]: observed });
    return buildWrapped({}, isScoped, kind === 'field' ? enterOnly : unplannedRoot, methods);
  };
}

function planResolver(
  application: Application,
  creator: ExternalCreator,
  transport: Transport,
  node: ProviderNode,
  kind: 'graphql' | 'field',
  [instance, callback, methodName, metadataKey, paramsFactory, , , ...rest]: Creation,
): Method | undefined {
  const host = sourceOf(node).wrapper;
  const planned = planPipeline({
    application,
    host,
    methodName,
    callback,
    kind,
    contextType: 'graphql',
    creator,
    create(recording, standIn, contextId) {
      return recording.create(instance, standIn, methodName, metadataKey, paramsFactory, contextId, host.id, ...rest);
    },
    transport: () => transport,
  });
  if (planned !== undefined) application.ambient ||= startsOwnExecution(instance, methodName);
  return planned && ((...args) => planned.current()(...args));
}
