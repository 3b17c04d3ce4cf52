import type { ContextId } from '@nestjs/core';
import { RouterExplorer } from '@nestjs/core/router/router-explorer.js';
import { holdsExecution, type Method } from '../../../../../common/src/index.js';
import { logFailure, logger } from '../../../run/log.js';
import { type Application, applications } from '../../container/application.js';
import { holdUntilSent, httpTransport, rawResponse } from './http-transport.js';
import type { Container, Parameter, PipelineCreator, Wrapper } from '../../patch/internals.js';
import { planPipeline, withEntryHooks } from '../../pipeline/pipeline.js';
import { derive, expectMembers, patch } from '../../patch/seam.js';

/** Nest's upload interceptors look for this mark, and remove the files of a request that has it. */
const REJECTED_BY_PIPES = Symbol.for('nestjs:rejected-by-pipes');

interface HttpCreator extends PipelineCreator {
  readonly responseController: { setHeaders(response: unknown, headers: unknown[]): void };
  reflectResponseHeaders(callback: Method): unknown[];
  reflectSse(callback: Method): unknown;
  isResponseHandled(instance: unknown, methodName: string, parameters: readonly Parameter[]): boolean;
}

interface Explorer {
  readonly container: Container;
  readonly executionContextCreator: HttpCreator;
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
          'createCallbackProxy',
          'createRequestScopedHandler',
        ]);
        const kind = this.executionContextCreator.reflectSse(route.targetCallback) ? 'sse' : 'http';
        const planned = planRoute(application, this, route, host, moduleKey, kind);
        if (planned === undefined && application.hooks.length === 0) {
          return original.call(this, router, route, host, moduleKey, ...rest);
        }
        const instead =
          (stock: Method): Method =>
          (...args) =>
            withEntryHooks(application, kind, planned ?? (stock.apply(this, args) as Method));
        const explorer = derive(this, {
          createCallbackProxy: instead(this.createCallbackProxy),
          createRequestScopedHandler: instead(this.createRequestScopedHandler),
        });
        return original.call(explorer, router, route, host, moduleKey, ...rest);
      },
  );
}

function planRoute(
  application: Application,
  explorer: Explorer,
  { targetCallback: callback, methodName, requestMethod }: HttpRoute,
  host: Wrapper,
  moduleKey: string,
  kind: 'http' | 'sse',
): Method | undefined {
  const creator = explorer.executionContextCreator;
  const { responseController } = creator;
  const instance = host.instance as object;
  const holds = (): boolean => holdsExecution(callback) || holdsExecution(instance.constructor);
  const name = `${instance.constructor.name}.${methodName}`;
  let writesOwnReply = false;
  let headersWait = false;

  const planned = planPipeline({
    application,
    host,
    methodName,
    callback,
    kind,
    contextType: 'http',
    creator,
    force: application.hooks.some((hook) => hook.around !== undefined),
    create(recording, standIn, contextId) {
      const setHeaders = (response: unknown, headers: unknown[]): void => {
        if (!headersWait) responseController.setHeaders(response, headers);
      };
      const executionContextCreator = derive(recording, {
        responseController: derive(responseController, { setHeaders }),
      });
      const building = derive(explorer, { executionContextCreator });
      return building.createCallbackProxy(instance, standIn, methodName, moduleKey, requestMethod, contextId, host.id);
    },
    // The headers of `@Header()` do not belong on a guard's refusal.
    afterGuards({ guards }) {
      const headers = creator.reflectResponseHeaders(callback);
      headersWait = guards.length > 0 && headers.length > 0;
      return headersWait
        ? ({ execution }) => void responseController.setHeaders(execution.args[1], headers)
        : undefined;
    },
    transport({ parameters }) {
      writesOwnReply = creator.isResponseHandled(instance, methodName, parameters);
      if (kind === 'sse') return { ...httpTransport(application), streams: 'until-left' };
      return {
        ...httpTransport(application),
        answersItself: writesOwnReply,
        hold: holds() ? holdUntilSent(writesOwnReply) : undefined,
      };
    },
    onPipesRejected: ([request]) =>
      Reflect.defineProperty(request as object, REJECTED_BY_PIPES, { value: true, configurable: true }),
    settle: (outcome, args) => (writesOwnReply ? outcome.catch((error) => failLate(name, args, error)) : outcome),
  });

  if (writesOwnReply && planned?.plan.steps.some((step) => step.kind === 'open')) {
    logger.warn(
      `${name} answers through @Res() or @Next(), so its reply cannot wait for its execution providers to close: ` +
        'a failed commit would follow a successful reply.\nReturn the result, with @Res({ passthrough: true }) for headers.',
    );
  }
  return planned?.handler;
}

function failLate(handler: string, args: readonly unknown[], error: unknown): void {
  const response = rawResponse(args);
  if (response.headersSent) logFailure(`${handler} failed after its reply had started.`, error);
  if (!response.writableEnded) throw error;
}
