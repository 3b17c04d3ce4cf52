import { EntitySchema, type SaveOptions } from 'typeorm';
import { afterStart } from '../runner/subscribers.js';
import { type Route, STATE } from '../runner/route.js';
import { rememberOrigin } from './lazy-relations.js';

/** Runs `save` or one of its kin as one unit, whose `data` no other call sees. */
export function persist(route: Route, name: string, args: unknown[], call: () => Promise<unknown>): Promise<unknown> {
  const [first] = args;
  const hasTarget = typeof first === 'function' || typeof first === 'string' || first instanceof EntitySchema;
  const { data } = (args[hasTarget ? 2 : 1] ?? {}) as SaveOptions;
  rememberOrigin(route, args[hasTarget ? 1 : 0]);
  const { view, ambient } = route;
  return view.atomic(name, () => {
    const runner = ambient.runner();
    const state = runner[STATE];
    const { block } = view.engine.context;
    if (data && block) (state.dataOfSaves ??= new WeakMap()).set(block, data);
    else if (data) state.data = data;
    return afterStart(runner, name, call);
  });
}
