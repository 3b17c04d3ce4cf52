import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { PendingWork } from '../lifecycle/pending-work.js';
import { runLifecycle } from '../lifecycle/run-lifecycle.js';
import type { RequestContextOrigin } from '../options/request-context-options.interface.js';
import type { Settings } from '../options/settings.js';
import type { ContextState, ContextOwner } from '../store/context-state.js';
import { resumeIn, runIn } from '../store/state.storage.js';
import { textOf } from './message-header.js';
import { idHeaderOf, openState } from './open-state.js';

export type Next = (error?: unknown) => void;

/** The context of one HTTP request. */
export class HttpExchange {
  readonly state: ContextState;
  /** The response and the running handlers. Counted only where a hook or a step waits for them. */
  readonly pending: PendingWork | undefined;
  /** The request opened a socket, whose messages are not part of it. */
  readonly isUpgrade: boolean;
  isAnswered = false;

  constructor(
    owner: ContextOwner,
    private readonly settings: Settings,
    origin: RequestContextOrigin,
  ) {
    this.state = openState(owner, settings, origin);
    this.isUpgrade = (origin.request as { upgrade?: boolean }).upgrade === true;
    this.pending = settings.hasLifecycle ? new PendingWork() : undefined;
    this.pending?.add();
  }

  /** Runs the rest of the request in the context. */
  begin(origin: HttpOrigin, next: Next): void {
    const { state, pending } = this;
    this.keep(origin.request, origin.response);
    this.#echoId(origin);
    this.#follow(origin.request);
    this.#follow(origin.response);
    const answered = (): void => {
      if (!this.isAnswered) pending?.remove();
      this.isAnswered = true;
    };
    origin.response.on('finish', answered).on('close', answered);
    // The client may have left while an earlier middleware was waiting.
    if (origin.response.closed) answered();
    if (!pending) return runIn(state, next);

    const continueWith = (error?: unknown): Promise<void> => {
      next(error);
      return pending.ended;
    };
    void runIn(state, () =>
      runLifecycle(this.settings, state, origin, {
        proceed: continueWith,
        // Routers take a falsy value, or the text 'route', as leave to go on.
        refuse: (error) => continueWith(typeof error === 'object' && error ? error : new Error(String(error))),
      }),
    );
  }

  keep(request: unknown, response: unknown): void {
    if (this.settings.keepRequest) this.state.work.request = request;
    if (this.settings.keepResponse) this.state.work.response = response;
  }

  #echoId(origin: HttpOrigin): void {
    const { responseHeader, idHeaders } = this.settings;
    if (responseHeader === false || origin.response.headersSent) return;
    const name = responseHeader ?? idHeaders[0] ?? 'x-request-id';
    origin.response.setHeader(name, this.state.work.id);
    const carrier = responseHeader ?? idHeaderOf(this.settings, origin);
    if (carrier && carrier !== name) origin.response.setHeader(carrier, this.state.work.id);
  }

  // Node emits these events from the connection, so body readers and 'finish' listeners would lose the context.
  #follow(emitter: EventEmitter): void {
    const emit = emitter.emit;
    emitter.emit = (...event) => resumeIn(this.state, () => emit.apply(emitter, event));
  }
}

type HttpOrigin = RequestContextOrigin & { readonly request: IncomingMessage; readonly response: ServerResponse };

export function httpOrigin(request: IncomingMessage, response: ServerResponse): HttpOrigin {
  const header = (name: string): string | undefined => textOf(request.headers[name.toLowerCase()]);
  return { type: 'http', request, response, args: [request, response], header };
}
