import { ROUTE_ARGS_METADATA } from '@nestjs/common/constants.js';
import type { ContextId } from '@nestjs/core';
import { RouterExplorer } from '@nestjs/core/router/router-explorer.js';
import { holdsExecution, type Method } from '../../../../../common/src/index.js';
import { logFailure } from '../../../run/log.js';
import { type Application, applications } from '../../container/application.js';
import { decorated, subjectOf } from '../../container/named-providers.js';
import { hasContextIdStrategy } from '../../container/request-scope.js';
import type { Container, Parameter, PipelineCreator, Wrapper } from '../../patch/internals.js';
import { derive, expectMembers, patch } from '../../patch/seam.js';
import { warnOfOwnReply } from '../../pipeline/closing.js';
import { type Refuse, withAllHooks, withEntryHooks } from '../../pipeline/entry-hooks.js';
import { observePipelines } from '../../pipeline/observing.js';
import { planPipeline } from '../../pipeline/pipeline.js';
import { holdUntilSent } from './hold.js';
import { httpTransport, rawResponse } from './http-transport.js';

interface HttpCreator extends PipelineCreator {
  readonly responseController: object;
  reflectSse(callback: Method): unknown;
  isResponseHandled(instance: unknown, methodName: string, parameters: readonly Pick<Parameter, 'type'>[]): boolean;
  create: Method;
}

interface Explorer {
  readonly container: Container;
  readonly executionContextCreator: HttpCreator;
  readonly routerProxy: { createProxy(pipeline: Method, filters: unknown): Method };
  readonly exceptionsFilter: { create(instance: unknown, callback: Method, moduleKey: string): unknown };
  getContextId(request: unknown, isDurable: boolean): unknown;
  createRequestScopedHandler: Method;
  createCallbackProxy(
    instance: unknown,
    callback: Method,
    methodName: string,
    moduleKey: string,
    requestMethod: number,
    contextId: ContextId,
    inquirerId: string,
  ): Method;
}

interface HttpRoute {
  readonly requestMethod: number;
  readonly targetCallback: Method;
  readonly methodName: string;
}

type Apply = (
  this: Explorer,
  router: unknown,
  route: HttpRoute,
  host: Wrapper,
  moduleKey: string,
  ...rest: unknown[]
) => void;

/** Gives each HTTP route that needs it a planned handler, in place of the one that Nest would register. */
export function patchHttp(): void {
  patch<Apply>(
    RouterExplorer,
    'applyCallbackToRouter',
    (original) =>
      function (router, route, host, moduleKey, ...rest) {
        const application = applications.get(this.container);
        if (application === undefined) return original.call(this, router, route, host, moduleKey, ...rest);
        expectMembers(this, 'RouterExplorer', [
          'executionContextCreator',
          'routerProxy',
          'exceptionsFilter',
          'getContextId',
          'createCallbackProxy',
          'createRequestScopedHandler',
        ]);
        const kind = this.executionContextCreator.reflectSse(route.targetCallback) ? 'sse' : 'http';
        observePipelines(application, ['http', 'sse'], this.executionContextCreator, 2);
        const planned = planRoute(application, this, route, host, moduleKey, kind);
        if (planned === undefined && application.hooks.length === 0) {
          return original.call(this, router, route, host, moduleKey, ...rest);
        }
        const refuse = refusing(this, route, host, moduleKey);
        const instead =
          (stock: Method): Method =>
          (...args) =>
            planned === undefined
              ? withAllHooks(application, kind, stock.apply(this, args) as Method, refuse)
              : withEntryHooks(application, kind, planned);
        const explorer = derive(this, {
          createCallbackProxy: instead(this.createCallbackProxy),
          createRequestScopedHandler: instead(this.createRequestScopedHandler),
        });
        return original.call(explorer, router, route, host, moduleKey, ...rest);
      },
  );
}

/** The way to a route's singleton filters, for an error that comes before its pipeline. */
function refusing(explorer: Explorer, { targetCallback }: HttpRoute, host: Wrapper, moduleKey: string): Refuse {
  return (error, args) => {
    const filters = explorer.exceptionsFilter.create(host.instance, targetCallback, moduleKey);
    return explorer.routerProxy.createProxy(() => Promise.reject(error), filters)(...args);
  };
}

function planRoute(
  application: Application,
  explorer: Explorer,
  route: HttpRoute,
  host: Wrapper,
  moduleKey: string,
  kind: 'http' | 'sse',
): Method | undefined {
  const { targetCallback: callback, methodName, requestMethod } = route;
  const creator = explorer.executionContextCreator;
  const instance = host.instance as object;
  const node = application.graph.nodeOf(host);
  if (node === undefined) return undefined;
  const subject = subjectOf(kind, node, instance, methodName);
  const transport = httpTransport(application);
  // Each key is a parameter's type and its position.
  const parameters = Object.keys(
    creator.contextUtils.reflectCallbackMetadata(instance, methodName, ROUTE_ARGS_METADATA) ?? {},
  );
  const answersItself = creator.isResponseHandled(
    instance,
    methodName,
    parameters.map((key) => ({ type: Number(key.split(':')[0]) })),
  );

  const planned = planPipeline({
    application,
    host,
    methodName,
    callback,
    kind,
    contextType: 'http',
    creator,
    answersItself,
    create(executionContextCreator, standIn, contextId) {
      const building = derive(explorer, { executionContextCreator });
      return building.createCallbackProxy(instance, standIn, methodName, moduleKey, requestMethod, contextId, host.id);
    },
    transport() {
      if (kind === 'sse') return { ...transport, streams: 'until-left' };
      const holds = decorated(subject).some(holdsExecution);
      const hold = holds ? holdUntilSent(answersItself, 'stream' in creator.responseController) : undefined;
      return { ...transport, answersItself, hold };
    },
    settle: (outcome, args) =>
      answersItself ? outcome.catch((error) => failLate(subject.name, args, error)) : outcome,
  });
  if (planned === undefined) return undefined;

  const fix = 'Return the result, with @Res({ passthrough: true }) for headers.';
  if (answersItself) warnOfOwnReply(application, host, planned.plan, '@Res() or @Next()', fix);
  return (request, response, next) => {
    try {
      // Nest decides where a strategy's payload goes: onto the request, or into a durable tree in its place.
      if (node.scoped && hasContextIdStrategy()) explorer.getContextId(request, host.isDependencyTreeDurable());
    } catch (error) {
      return refusing(explorer, route, host, moduleKey)(error, [request, response, next]);
    }
    return planned.current()(request, response, next);
  };
}

function failLate(handler: string, args: readonly unknown[], error: unknown): void {
  const response = rawResponse(args);
  if (response.headersSent) logFailure(`${handler} failed after its reply had started.`, error);
  if (!response.writableEnded) throw error;
}
