import type { IncomingMessage, ServerResponse } from 'node:http';
import type { RequestContextStore, RequestContextType } from '../request-context.interface.js';
import type { RequestContext } from '../request-context.js';

/** The declared keys that can hold the text of a header. */
type TextKey = {
  [Key in keyof RequestContextStore]-?: string extends RequestContextStore[Key] ? Key : never;
}[keyof RequestContextStore];

/** The request, message or job that a context was opened for. */
export interface RequestContextOrigin {
  /** What opened the context. */
  readonly type: RequestContextType;
  /** The HTTP request as middleware gets it, before its body is parsed. */
  readonly request?: IncomingMessage;
  /** The HTTP response as middleware gets it. */
  readonly response?: ServerResponse;
  /** Nest's arguments for the handler, as in `ArgumentsHost.getArgs()`. For HTTP, the request and the response. */
  readonly args: readonly unknown[];
  /** An HTTP header, an entry of gRPC metadata or a header of a broker's message, by its name in any case. */
  header(name: string): string | undefined;
}

/** Code that runs around everything in a context. */
export interface RequestContextStep {
  /** Unique among the steps. */
  name: string;
  /** The names of the steps that this one runs inside. */
  dependsOn?: readonly string[];
  /** Calls `next` once, or throws to refuse the request. `next` resolves when the work has ended, however it ended. */
  wrap(next: () => Promise<void>, context: RequestContext, origin: RequestContextOrigin): unknown;
}

/** The options of `RequestContextModule`. */
export interface RequestContextOptions {
  /** The headers that may carry the id, best first. Default: `x-request-id`, `x-invocation-id`. */
  idHeaders?: readonly string[];
  /** Makes an id, of 1 to 128 visible ASCII characters, when none came. Default: a random UUID. */
  generateId?: () => string;
  /** The response header for the id, or `false`. Default: the first of `idHeaders`, and the one that carried it. */
  responseHeader?: string | false;
  /** Copies headers to keys, as in `{ 'x-user-id': 'userId' }`. A client can forge them. */
  headers?: Readonly<Record<string, TextKey>>;
  /** Keeps the HTTP request for `getRequest()`. */
  keepRequest?: boolean;
  /** Keeps the HTTP response for `getResponse()`. */
  keepResponse?: boolean;
  /** Runs first in each context, and is awaited. What it throws goes to the exception filters. */
  setup?: (context: RequestContext, origin: RequestContextOrigin) => unknown;
  /** Runs last in each context, also after a failure. What it throws is logged. */
  teardown?: (context: RequestContext, origin: RequestContextOrigin) => unknown;
  /** Run between `setup` and `teardown`, each inside the steps that it depends on. */
  steps?: readonly RequestContextStep[];
}
