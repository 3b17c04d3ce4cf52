const POSTPONE = 'nest-execution:postpone';

/** Decides when a listener runs, by calling `run` now, later or never. */
export type Postpone = (run: () => unknown) => unknown;

/** Has `postpone` stand between a listener or event handler and its bus. A direct call of the method is unaffected. */
export function postponeListener(method: object, postpone: Postpone): void {
  Reflect.defineMetadata(POSTPONE, postpone, method);
}

export function postponementOf(method: unknown): Postpone | undefined {
  return typeof method === 'function' ? Reflect.getMetadata(POSTPONE, method) : undefined;
}
