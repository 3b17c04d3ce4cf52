let turn: object | undefined;

/** Stands for this turn of the event loop. All callers in one turn share one timer. */
export function currentTurn(): object {
  return (turn ??= setImmediate(() => (turn = undefined)));
}
