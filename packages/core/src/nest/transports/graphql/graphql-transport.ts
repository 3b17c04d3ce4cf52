import type { ContextId } from '@nestjs/core';
import type { EventEmitter } from 'node:events';
import type { Transport } from '../../../run/contracts.js';
import type { Application } from '../../container/application.js';
import { contextOfType } from '../../container/execution-context.js';
import { ContextScope, keyOfRequest } from '../../container/request-scope.js';
import { watchConnection, WEBSOCKET_CLOSED } from '../../pipeline/connection.js';
import { answerExternally } from '../../pipeline/external-creator.js';
import type { FilterTransport } from '../../pipeline/filter-transport.js';

/** How `@nestjs/graphql` ties a request scope to an operation. */
export interface OperationScopes {
  getContextId(context: object): ContextId;
  registerContextProvider(context: object, contextId: ContextId): void;
}

/** An HTTP response or a socket. */
type Line = EventEmitter & { destroyed?: boolean; readyState?: unknown; writableEnded?: boolean };

interface Request {
  readonly res?: Line;
  readonly raw?: Request;
  readonly upgrade?: boolean;
  /** Node keeps the response that is under way on the socket. Apollo on Fastify gives no other way to it. */
  readonly socket?: Line & { readonly _httpMessage?: (Line & { readonly req?: unknown }) | null };
  /** graphql-ws */
  readonly extra?: { readonly socket?: Line };
}

interface OperationContext {
  readonly req?: Request;
  /** Mercurius */
  readonly reply?: { readonly raw?: Line; readonly request?: Request };
  /** Mercurius, for a query or mutation over a socket. */
  readonly request?: Request;
}

const transports = new WeakMap<Application, Transport>();

export function graphqlTransport(application: Application, scopes: OperationScopes): Transport {
  const transport: Transport = {
    scopeOf(args) {
      const context = operationContext(args);
      if (context === undefined) return ContextScope.fresh(application, undefined);
      const contextId = scopes.getContextId(context);
      const known = ContextScope.behind(contextId);
      if (known !== undefined) return known;
      scopes.registerContextProvider(context, contextId);
      // Under a context id strategy Nest injects its payload alone, while an execution provider needs the context too.
      const payload = contextId.getParent && contextId.payload;
      return new ContextScope(
        application,
        contextId,
        payload ? Object.assign(Object.create(context), payload) : context,
      );
    },
    keyOf(args) {
      const context = operationContext(args);
      return context && keyOfRequest(context, context.req);
    },
    isAnswered(args) {
      const context = operationContext(args);
      if (context === undefined) return true;
      const response = responseOf(context);
      if (response !== undefined) return Boolean(response.writableEnded || response.destroyed);
      // A socket does not tell when an operation's result has gone out.
      return !application.running
        .list()
        .some((it) => it.transport === transport && operationContext(it.args) === context);
    },
    contextOf: contextOfType('graphql'),
    watch(args, leave) {
      const line = lineOf(operationContext(args) ?? {});
      if (typeof line?.prependOnceListener !== 'function') return () => undefined;
      return watchConnection(line, 'close', line.destroyed || line.readyState === WEBSOCKET_CLOSED, leave);
    },
  };
  transports.set(application, transport);
  return transport;
}

export const graphqlFilters: FilterTransport = {
  requests: (application) =>
    transports.get(application) ?? { scopeOf: (args) => ContextScope.fresh(application, args[2]) },
  answer: answerExternally,
};

/** The resolvers of references and of types take no `args`, so their context comes one place earlier. */
function operationContext(args: readonly unknown[]): OperationContext | undefined {
  const context = 'fieldNodes' in Object(args[3]) ? args[2] : args[1];
  return typeof context === 'object' && context !== null ? context : undefined;
}

function responseOf({ req, reply }: OperationContext): Line | undefined {
  const request = req ?? reply?.request;
  const raw = request?.raw ?? request;
  if (raw?.upgrade) return undefined;
  const current = raw?.socket?._httpMessage;
  return request?.res ?? reply?.raw ?? (current && current.req === raw ? current : undefined);
}

function lineOf({ req, reply, request: upgrade }: OperationContext): Line | undefined {
  const request = req ?? reply?.request ?? upgrade;
  return request?.res ?? reply?.raw ?? request?.extra?.socket ?? (request?.raw ?? request)?.socket;
}
