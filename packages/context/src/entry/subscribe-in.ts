import { isPromise } from 'node:util/types';
import { isObservable, Observable } from 'rxjs';
import type { ContextState } from '../store/context-state.js';
import { resumeIn } from '../store/state.storage.js';

/** A transport subscribes to a reply from its connection's context, and only then do streams and their filters run. */
export function subscribeIn(state: ContextState, reply: unknown): unknown {
  if (isPromise(reply)) return reply.then((value) => subscribeIn(state, value));
  if (!isObservable(reply)) return reply;
  return new Observable((subscriber) => resumeIn(state, () => reply.subscribe(subscriber)));
}
