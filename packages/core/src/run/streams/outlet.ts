import { isObservable, Observable, type Observer } from 'rxjs';
import { logFailure, logTeardown } from '../log.js';

/** Carries the result of the providers between two interceptors, or of a whole execution, to whoever waits outside. */
export class Outlet {
  /** Whether the outside has had its last notification. */
  done = false;
  /** Whether that came early, while the providers were held open. */
  released = false;
  /** Whether the outside is reacting to a value of a running stream at this moment. */
  sending = false;
  #withheld: { readonly values: readonly unknown[]; readonly last: unknown } | undefined;

  constructor(
    protected readonly observer: Observer<unknown>,
    private readonly handler: string,
  ) {}

  /** Says that values will follow one by one. */
  beginStream(): void {}

  /** Sends a value of a stream that is still running. */
  send(value: unknown): void {
    this.sending = true;
    logTeardown(this.handler, () => this.observer.next(value));
    this.sending = false;
  }

  /** Keeps the last values of a stream until the providers have closed. */
  withhold(values: readonly unknown[], last: unknown): void {
    this.#withheld = { values, last };
  }

  /** Gives the result now, although the providers stay open. */
  release(result: unknown): void {
    this.released = true;
    this.finish(result);
  }

  finish(result: unknown): void {
    if (this.done) return;
    this.done = true;
    this.deliver(result);
  }

  fail(error: unknown): void {
    if (this.done) return logFailure(`${this.handler} failed after its reply had started.`, error);
    this.done = true;
    this.observer.error(error);
  }

  protected deliver(result: unknown): void {
    // A provider that returned something else has replaced the stream's last values.
    const withheld = this.#withheld && Object.is(result, this.#withheld.last) ? this.#withheld.values : undefined;
    if (withheld === undefined && isObservable(result)) return void result.subscribe(this.observer);
    for (const value of withheld ?? [result]) this.observer.next(value);
    this.observer.complete();
  }
}

/** Queues notifications until Nest subscribes, which is a few ticks after the stream has started. */
class Mailbox implements Observer<unknown> {
  readonly #queue: ((subscriber: Observer<unknown>) => void)[] = [];
  #subscriber: Observer<unknown> | undefined;

  next = (value: unknown): void => this.#post((subscriber) => subscriber.next(value));
  error = (error: unknown): void => this.#post((subscriber) => subscriber.error(error));
  complete = (): void => this.#post((subscriber) => subscriber.complete());

  open(subscriber: Observer<unknown>): void {
    this.#subscriber = subscriber;
    for (const notify of this.#queue.splice(0)) notify(subscriber);
  }

  #post(notify: (subscriber: Observer<unknown>) => void): void {
    if (this.#subscriber === undefined) this.#queue.push(notify);
    else notify(this.#subscriber);
  }
}

/** The outermost outlet. Nest gets a promise of the result or, as soon as a stream starts, of an Observable. */
export class ReplyOutlet extends Outlet {
  readonly reply: Promise<unknown>;
  /** Called when Nest unsubscribes from the stream. */
  onUnsubscribe: (() => void) | undefined;
  #resolve!: (result: unknown) => void;
  #reject!: (error: unknown) => void;
  #streaming = false;

  constructor(handler: string) {
    super(new Mailbox(), handler);
    this.reply = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  override beginStream(): void {
    this.#streaming = true;
    this.#resolve(
      new Observable((subscriber) => {
        (this.observer as Mailbox).open(subscriber);
        return this.onUnsubscribe;
      }),
    );
  }

  override fail(error: unknown): void {
    if (!this.#streaming && !this.done) this.#reject(error);
    super.fail(error);
  }

  protected override deliver(result: unknown): void {
    if (this.#streaming) super.deliver(result);
    else this.#resolve(result);
  }
}
