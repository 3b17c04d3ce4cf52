import type { Type } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core/helpers/external-context-creator.js';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { type ContextId, REQUEST } from '@nestjs/core';
import type { Method } from '../../../../common/src/index.js';
import { startsOwnExecution } from '../calls/run-in-execution-marks.js';
import { type Application, applications } from '../container/application.js';
import { contextOfType } from '../container/execution-context.js';
import { hostOf, methodOf } from '../container/hosts.js';
import { tokensNamedFor } from '../container/named-providers.js';
import { sourceOf } from '../container/providers/wrapper-source.js';
import { ContextScope } from '../container/request-scope.js';
import type { Wrapper } from '../patch/internals.js';
import { derive, expectMembers, patch } from '../patch/seam.js';
import { withAllHooks, withEntryHooks } from '../pipeline/entry-hooks.js';
import {
  answerExternally,
  type Creation,
  type ExternalCreator,
  type ExternalFilters,
  refusingExternally,
} from '../pipeline/external-creator.js';
import type { FilterTransport } from '../pipeline/filter-transport.js';
import { failedMessages } from '../pipeline/messages/message-filters.js';
import { Arrivals, type Filters, keyOfMessage, Message, scopeOfMessage } from '../pipeline/messages/message.js';
import { observedCallback } from '../pipeline/observing.js';
import { planPipeline } from '../pipeline/pipeline.js';
import { noteLiveEnhancers } from '../pipeline/stand-in.js';

type Create = (this: ExternalCreator, ...creation: Creation) => Method;

export const externalFilters: FilterTransport = {
  requests: failedMessages,
  answer: answerExternally,
};

/** Makes an entry point of each handler that a library builds with `ExternalContextCreator`. */
export function patchExternal(): void {
  patch<Create>(
    ExternalContextCreator,
    'create',
    (original) =>
      function (...creation) {
        const application = applications.get(this.container);
        if (application === undefined) return original.apply(this, creation);
        const create = observing(application, original);
        // Resolvers have a seam of their own.
        if (creation[8] === 'graphql') return create.apply(this, creation);
        if (application.isLoaded) return createHandler(application, this, create, creation);
        let handler: Method | undefined;
        return (...args) => {
          if (!application.isLoaded) return original.apply(this, creation)(...args);
          return (handler ??= createHandler(application, this, create, creation))(...args);
        };
      },
  );
}

function observing(application: Application, create: Create): Create {
  return function (instance, callback, key, ...rest) {
    const observed = observedCallback(application, ['external', 'graphql', 'field'], instance, key, callback);
    return create.call(this, instance, observed, key, ...rest);
  };
}

function createHandler(application: Application, creator: ExternalCreator, create: Create, creation: Creation): Method {
  const [instance, callback, , , , , inquirerId, options, type = 'http'] = creation;
  const subject = { type: instance?.constructor as Type | undefined, handler: callback };
  if (!application.mayWrap && tokensNamedFor(subject).length === 0) return create.apply(creator, creation);
  const node = hostOf(application, instance, inquirerId);
  const host = node && sourceOf(node).wrapper;
  const planned = host && planHandler(application, creator, create, host, creation);
  if (planned !== undefined) return withEntryHooks(application, 'external', planned);
  const hasFilters = options === undefined || options.filters;
  const refuse = hasFilters ? refusingExternally(application, creator, host, { instance, callback, type }) : undefined;
  return withAllHooks(application, 'external', create.apply(creator, creation), refuse);
}

function planHandler(
  application: Application,
  creator: ExternalCreator,
  create: Create,
  host: Wrapper,
  creation: Creation,
): Method | undefined {
  const [
    instance,
    callback,
    methodName,
    metadataKey,
    paramsFactory,
    contextId = STATIC_CONTEXT,
    inquirerId,
    options,
    type = 'http',
  ] = creation;
  expectMembers(creator, 'ExternalContextCreator', ['externalErrorProxy', 'filtersContextCreator']);
  const method = methodOf(instance, methodName);
  const given = contextId === STATIC_CONTEXT ? undefined : { instance, contextId };
  const arrivals = new Arrivals();
  // Nest leaves the request-scoped global enhancers out for a singleton that is wrapped once.
  const isStatic = given === undefined && !application.graph.nodeOf(host)?.scoped;
  if (isStatic || given !== undefined) noteLiveEnhancers(application, host, contextId);

  const planned = planPipeline({
    application,
    host,
    methodName,
    callback,
    kind: 'external',
    contextType: type,
    creator,
    perCall: false,
    given,
    declared: Reflect.getMetadataKeys(callback).length === 0 && typeof method === 'function' ? method : undefined,
    // A library may build the pipeline anew for each call.
    replaces: application.plans.find(
      (it) => it.kind === 'external' && it.type && instance instanceof it.type && it.name.endsWith(`.${methodName}`),
    ),
    // What is bound is bound to the placeholder that the library found at start-up.
    invoke: (self, args) =>
      (callback.name.startsWith('bound ') ? methodOf(self, methodName) : callback).apply(self, args),
    create(recording, standIn, standIns) {
      let filters: ExternalFilters | undefined;
      const { interceptorsConsumer } = recording;
      const intercept: typeof interceptorsConsumer.intercept = (...all) => (
        arrivals.claim(all[1]),
        interceptorsConsumer.intercept(...all)
      );
      const building = derive(recording, {
        interceptorsConsumer: derive(interceptorsConsumer, { intercept }),
        externalErrorProxy: {
          createProxy: (pipeline: Method, found: ExternalFilters) => ((filters = found), pipeline),
        },
      });
      const pipeline = create.call(
        building,
        instance,
        standIn,
        methodName,
        metadataKey,
        paramsFactory,
        isStatic ? contextId : standIns,
        isStatic ? inquirerId : host.id,
        options,
        type,
      );
      return { pipeline, filters };
    },
    transport: () => ({ scopeOf: scopeOfMessage, keyOf: keyOfMessage, contextOf: contextOfType(type) }),
  });
  if (planned === undefined) return undefined;
  application.ambient ||= startsOwnExecution(instance, methodName);

  const { pipeline, filters } = planned.current();
  const handle: Filters['handle'] = (error, argumentsHost) => filters?.next(error, argumentsHost);
  return (...args) => {
    const message = new Message(() => scopeOf(application, given?.contextId, args), { handle, catch: handle });
    const send: Method = (...all) => arrivals.send(message, pipeline, all);
    if (filters === undefined) return send(...args);
    return creator.externalErrorProxy.createProxy(send, { next: (...all) => message.handle(...all) }, type)(...args);
  };
}

function scopeOf(application: Application, contextId: ContextId | undefined, [first]: unknown[]): ContextScope {
  if (contextId === undefined) return ContextScope.fresh(application, first);
  const registered = application.container.getInternalCoreModuleRef()?.providers.get(REQUEST)?.values.get(contextId);
  return ContextScope.behind(contextId) ?? new ContextScope(application, contextId, registered?.instance ?? first);
}
