import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import type { Settings } from '../options/settings.js';
import type { ContextState, ContextOwner } from '../store/context-state.js';
import { resumeIn } from '../store/state.storage.js';
import { HttpExchange, httpOrigin, type Next } from './http-exchange.js';

type FastifyHook<Rest extends unknown[]> = (
  request: { raw: IncomingMessage },
  reply: { raw: ServerResponse },
  ...rest: Rest
) => void;

interface Fastify {
  hasDecorator(name: string): boolean;
  addHook(name: 'onRequest', hook: FastifyHook<[done: Next]>): void;
  addHook(name: 'preParsing', hook: FastifyHook<[payload: unknown, done: Next]>): void;
}

/** Opens a context for each HTTP request of one application, and finds it again. */
export class HttpEntry {
  readonly #adapters = new WeakSet<AbstractHttpAdapter>();
  /** By Node's request and by the context's work. */
  readonly #exchanges = new WeakMap<object, HttpExchange>();

  constructor(
    private readonly owner: ContextOwner,
    private readonly settings: Settings,
  ) {}

  // The adapter's own request hook would run earlier still, but it has one slot, which belongs to instrumentation.
  install(adapter: AbstractHttpAdapter | null | undefined): void {
    if (!adapter || this.#adapters.has(adapter)) return;
    this.#adapters.add(adapter);
    if (adapter.getType() !== 'fastify') return void adapter.use(this.#enter);

    const fastify = adapter.getInstance<Fastify>();
    // Where the middleware plugin is loaded already, its hook runs ahead of any that is added now.
    if (fastify.hasDecorator('use')) adapter.use(this.#enter);
    fastify.addHook('onRequest', (request, reply, done) => this.#enter(request.raw, reply.raw, done));
    fastify.addHook('preParsing', (request, reply, _payload, done) => {
      this.ofRequest(request)?.keep(request, reply);
      this.#enter(request.raw, reply.raw, done);
    });
  }

  /** Takes Node's request or Fastify's. */
  ofRequest(request: unknown): HttpExchange | undefined {
    return this.#exchanges.get(request as object) ?? this.#exchanges.get((request as { raw: object })?.raw);
  }

  ofState(state: ContextState | undefined): HttpExchange | undefined {
    return state && this.#exchanges.get(state.work);
  }

  readonly #enter = (request: IncomingMessage, response: ServerResponse, next: Next): void => {
    const known = this.#exchanges.get(request);
    if (known) return resumeIn(known.state, next);
    const origin = httpOrigin(request, response);
    const exchange = new HttpExchange(this.owner, this.settings, origin);
    this.#exchanges.set(request, exchange).set(exchange.state.work, exchange);
    exchange.begin(origin, next);
  };
}
