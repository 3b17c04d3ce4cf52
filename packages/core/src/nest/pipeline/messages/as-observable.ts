import { isObservable, type Observable, of } from 'rxjs';

/** A result as the stream of its replies. */
export function asObservable(result: unknown): Observable<unknown> {
  return isObservable(result) ? result : of(result);
}
