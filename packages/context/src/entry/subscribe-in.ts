import { isPromise } from 'node:util/types';
import { isObservable, Observable } from 'rxjs';
import type { Frame } from '../store/frame.js';
import { resumeIn } from '../store/frame.storage.js';

/** A transport subscribes to a reply from its connection's context, and only then do streams and their filters run. */
export function subscribeIn(frame: Frame, reply: unknown): unknown {
  if (isPromise(reply)) return reply.then((value) => subscribeIn(frame, value));
  if (!isObservable(reply)) return reply;
  return new Observable((subscriber) => resumeIn(frame, () => reply.subscribe(subscriber)));
}
