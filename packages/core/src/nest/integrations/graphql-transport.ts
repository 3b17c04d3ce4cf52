import type { ContextId } from '@nestjs/core';
import { ExternalExceptionFilter } from '@nestjs/core/exceptions/external-exception-filter.js';
import type { EventEmitter } from 'node:events';
import type { Transport } from '../../run/contracts.js';
import type { Application } from '../application.js';
import { contextOfType } from '../execution-context.js';
import { filterTransports } from '../filters.seam.js';
import { ContextScope } from '../request-scope.js';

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
}

const WEBSOCKET_CLOSED = 3;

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
      if (typeof line?.once !== 'function') return () => undefined;
      if (line.destroyed || line.readyState === WEBSOCKET_CLOSED) leave();
      const watchers = watchersOf(line).add(leave);
      return () => watchers.delete(leave);
    },
  };
  transports.set(application, transport);
  return transport;
}

export function registerGraphqlFilters(): void {
  filterTransports.set('graphql', {
    scopeOf: (application, args) =>
      transports.get(application)?.scopeOf(args) ?? ContextScope.fresh(application, args[2]),
    // A filter that returns nothing has not handled the error. Nest cannot see that through a promise.
    answer: (outcome, host, _, exception) =>
      outcome.then((answer) => (answer === undefined ? new ExternalExceptionFilter().catch(exception, host) : answer)),
  });
}

/** The resolvers of references and of types take no `args`, so their context comes one place earlier. */
function operationContext(args: readonly unknown[]): OperationContext | undefined {
  const context = 'fieldNodes' in Object(args[3]) ? args[2] : args[1];
  return typeof context === 'object' && context !== null ? context : undefined;
}

function lineOf({ req, reply }: OperationContext): Line | undefined {
  const request = req ?? reply?.request;
  return request?.res ?? reply?.raw ?? request?.extra?.socket ?? (request?.raw ?? request)?.socket;
}

const watched = new WeakMap<Line, Set<() => void>>();

/** One listener serves all the executions on a line, which may be hundreds. */
function watchersOf(line: Line): Set<() => void> {
  const known = watched.get(line);
  if (known !== undefined) return known;
  const watchers = new Set<() => void>();
  watched.set(line, watchers);
  line.once('close', () => watchers.forEach((leave) => leave()));
  return watchers;
}
