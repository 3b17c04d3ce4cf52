import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';

/** Time that passes only when nothing else can run, so that the order of events does not depend on the machine. */
export class Clock {
  #now = 0;
  #waiting = [];
  #running;

  /** With `afterTimers`, Nest's timers without a delay run first too. One sends the headers of an event stream. */
  constructor(readonly afterTimers) {}

  pause(ticks = 1) {
    return new Promise((resolve) => {
      this.#waiting.push({ at: this.#now + ticks, resolve });
      this.#running ??= this.#run();
    });
  }

  /** Resolves once nothing waits for the clock. */
  async idle() {
    await this.pause(0);
    await this.#running;
  }

  async #run() {
    for (;;) {
      for (let count = 0; count < 3; count++) await turn();
      if (this.afterTimers) await sleep(1);
      const first = this.#waiting.sort((one, other) => one.at - other.at).shift();
      if (first === undefined) break;
      this.#now = first.at;
      first.resolve();
    }
    this.#running = undefined;
  }
}
