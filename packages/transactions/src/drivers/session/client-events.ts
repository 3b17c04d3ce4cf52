import type { EventEmitter } from 'node:events';
import type { Send } from '../sender.js';

const OF_A_CONNECTION = ['notice', 'notification', 'error', 'end'];

/** Passes the events of real clients on to a borrowed one, for as long as they are its own. */
export class ClientEvents {
  /** The borrowed client. */
  target: EventEmitter | undefined;
  /** The real client that it has to itself, if any. */
  real: EventEmitter | undefined;
  #stop: (() => void) | undefined;

  /** With `isOwn`, the connection that `send` is given stays with the borrowed client. */
  heardDuring<T>(send: Send<T>, isOwn: boolean): Send<T> {
    if (isOwn ? this.real : !this.target?.listenerCount('notice')) return send;
    return (connection) => {
      const real: EventEmitter = Reflect.get(connection, 'client');
      if (!isOwn) {
        const stop = this.#pass(real, ['notice']);
        return send(connection).finally(stop);
      }
      this.#stop ??= this.#pass((this.real = real), OF_A_CONNECTION);
      return send(connection);
    };
  }

  stop(): void {
    this.#stop?.();
    this.real = undefined;
    // A statement that was not awaited may get its connection only now.
    this.#stop = () => {};
  }

  #pass(real: EventEmitter, events: readonly string[]): () => void {
    const { target } = this;
    // An error that nobody listens for fails the next statement, and must not end the process.
    const listeners = events.map(
      (event) =>
        (...args: unknown[]) =>
          target?.listenerCount(event) && target.emit(event, ...args),
    );
    events.forEach((event, at) => real.on(event, listeners[at]));
    return () => events.forEach((event, at) => real.off(event, listeners[at]));
  }
}
