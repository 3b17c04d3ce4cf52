import { Socket } from 'node:net';
import { GCProfiler, getHeapStatistics, promiseHooks } from 'node:v8';
import { settings } from './packages.js';

/** Long beside the time that an app needs to send what it sends side by side. */
const DELAY = 25;

type Send = (...args: unknown[]) => unknown;

/** Starts to count, and gives the function that stops and tells the count. */
type Counter = () => () => number;

const { url } = settings.database;
const databasePort = url && Number(new URL(url).port || 5432);

/** Puts `intercept` in the way of a method of the sockets to the database. Gives the function that undoes it. */
function onDatabaseSockets(method: string, intercept: (send: () => unknown) => unknown): () => void {
  const prototype = Socket.prototype as unknown as Record<string, Send>;
  const original = prototype[method];
  prototype[method] = function (this: Socket, ...args) {
    const send = () => original.apply(this, args);
    return this.remotePort === databasePort ? intercept(send) : send();
  };
  return () => void (prototype[method] = original);
}

/** What can be counted exactly, however busy the machine is. Counting slows a process for good, so it comes last. */
export const counters = {
  bytes() {
    const profiler = new GCProfiler();
    profiler.start();
    const before = getHeapStatistics().used_heap_size;
    return () => {
      const kept = getHeapStatistics().used_heap_size - before;
      const freed = profiler
        .stop()
        .statistics.map((run) => run.beforeGC.heapStatistics.usedHeapSize - run.afterGC.heapStatistics.usedHeapSize);
      return freed.reduce((sum, bytes) => sum + bytes, kept);
    };
  },

  promises() {
    let count = 0;
    const stop = promiseHooks.onInit(() => void count++);
    return () => (stop(), count);
  },

  // A stream calls one of these two for each system call, however many messages it has gathered.
  socketWrites() {
    let count = 0;
    const undo = ['_write', '_writev'].map((method) => onDatabaseSockets(method, (send) => (count++, send())));
    return () => (undo.forEach((restore) => restore()), count);
  },

  // What the app sends is held back, and all that has gathered goes at once. So statements that wait for one another
  // count once each, and those sent side by side once in all.
  trips() {
    let count = 0;
    const held: (() => unknown)[] = [];
    const undo = onDatabaseSockets('write', (send) => {
      if (held.push(send) === 1) {
        count++;
        setTimeout(() => held.splice(0).forEach((release) => release()), DELAY);
      }
      return true;
    });
    return () => (undo(), count);
  },
} satisfies Record<string, Counter>;
