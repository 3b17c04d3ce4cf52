import type { ArgumentsHost } from '@nestjs/common';
import type { Method } from '../../../../../common/src/index.js';
import type { RequestScope } from '../../../run/contracts.js';
import { unknownShape } from '../../patch/seam.js';
import { withGuardStores } from '../guard-stores.seam.js';

/** Nest's exception handler for one RPC or socket handler. `catch` is its default filter. */
export interface Filters {
  handle(error: unknown, host: ArgumentsHost, ...options: unknown[]): unknown;
  catch(error: unknown, host: ArgumentsHost): unknown;
}

/** Nest makes several arrays of one call's arguments. Only they tell calls apart: any of their items may be shared. */
const messages = new WeakMap<readonly unknown[], Message>();

/** One call of an RPC or socket handler, which its execution and that of its exception filter have in common. */
export class Message {
  readonly #openScope: () => RequestScope;
  readonly #filters: Filters;
  #scope: RequestScope | undefined;

  constructor(openScope: () => RequestScope, filters: Filters) {
    this.#openScope = openScope;
    this.#filters = filters;
  }

  static of(args: readonly unknown[]): Message | undefined {
    return messages.get(args);
  }

  get scope(): RequestScope {
    return (this.#scope ??= this.#openScope());
  }

  get key(): object {
    return this.#scope?.keyOr() ?? this;
  }

  /** Makes `Message.of(args)` give this one. */
  claim(args: readonly unknown[]): void {
    messages.set(args, this);
  }

  /** Gives an error to the exception filters. */
  handle(error: unknown, host: ArgumentsHost, ...options: unknown[]): unknown {
    this.claim(host.getArgs());
    return withGuardStores(this, () => this.#filters.handle(error, host, ...options));
  }

  /** Answers as Nest does when no filter takes an error, which keeps an unknown error's text from the caller. */
  handleByDefault(error: unknown, host: ArgumentsHost): unknown {
    return this.#filters.catch(error, host);
  }
}

/** Ties the messages of one handler to the arrays that Nest makes of their arguments, before it awaits anything. */
export class Arrivals {
  #arriving: Message | undefined;

  /** Sends a message down Nest's pipeline. */
  send(message: Message, pipeline: Method, args: unknown[]): unknown {
    const before = this.#arriving;
    this.#arriving = message;
    try {
      return pipeline(...args);
    } finally {
      this.#arriving = before;
    }
  }

  /** Is called by the pipeline, with its own array. */
  claim(args: readonly unknown[]): void {
    if (Message.of(args) === undefined) this.#arriving?.claim(args);
  }
}

export function keyOfMessage(args: readonly unknown[]): object | undefined {
  return Message.of(args)?.key;
}

export function scopeOfMessage(args: readonly unknown[]): RequestScope {
  const message = Message.of(args);
  if (message === undefined) throw unknownShape('the way from a message to its interceptors');
  return message.scope;
}
