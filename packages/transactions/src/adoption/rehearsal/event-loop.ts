import { setImmediate } from 'node:timers';

/** One turn of the event loop, with the ids of the runs that got an answer or ended in it. */
export type LoopTurn = Set<number>;

/** Tells code that went straight on from code that waited, which no clock can on a busy machine. */
export class EventLoop {
  #turn: LoopTurn | undefined;

  get turn(): LoopTurn {
    if (!this.#turn) setImmediate(() => (this.#turn = undefined));
    return (this.#turn ??= new Set());
  }
}
