import type { ContextId } from '@nestjs/core';
import type { EventEmitter } from 'node:events';
import type { Transport } from '../../../run/contracts.js';
import type { Application } from '../../container/application.js';
import { contextOfType } from '../../container/execution-context.js';
import { ContextScope } from '../../container/request-scope.js';
import { watchConnection, WEBSOCKET_CLOSED } from '../../pipeline/connection.js';
import { answerExternally } from '../../pipeline/external-creator.js';
import type { FilterTransport } from '../../pipeline/filter-transport.js';

/** How `@nestjs/graphql` ties a request scope to an operation. */
export interface OperationScopes {
  getContextId(context: object): ContextId;
  registerContextProvider(context: object, contextId: ContextId): void;
}

/** An HTTP response or a socket. */
type Line = EventEmitter & { destroyed?: boolean; readyState?: unknown };

interface Request {
  readonly res?: Line;
  readonly raw?: Request;
  readonly socket?: Line;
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
      return new ContextScope(application, contextId, context);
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
  scopeOf: (application, args) =>
    transports.get(application)?.scopeOf(args) ?? ContextScope.fresh(application, args[2]),
  answer: answerExternally,
};

/** The resolvers of references and of types take no `args`, so their context comes one place earlier. */
function operationContext(args: readonly unknown[]): OperationContext | undefined {
  const context = 'fieldNodes' in Object(args[3]) ? args[2] : args[1];
  return typeof context === 'object' && context !== null ? context : undefined;
}

function lineOf({ req, reply, request: upgrade }: OperationContext): Line | undefined {
  const request = req ?? reply?.request ?? upgrade;
  return request?.res ?? reply?.raw ?? request?.extra?.socket ?? (request?.raw ?? request)?.socket;
}
