import type { Source } from '../transaction/source.js';
import { EngineView } from './engine-view.js';
import { currentPlace, type Origin, type Place, placeOf } from './place.js';

const ENTERED = Symbol.for('nest-execution.transactions.entered');

/** Records the place in which an execution runs its handler, for the views of its request. */
export function noteEntered(place: Place): void {
  const request = place.origin?.execution.request as { [ENTERED]?: Place[] };
  const entered = request[ENTERED]?.filter((other) => other.engine !== place.engine || isRunning(other)) ?? [];
  entered.push(place);
  request[ENTERED] = entered;
}

function isRunning({ scope, origin }: Place): boolean {
  return scope ? !scope.hasEnded : !origin?.execution.isAnswered;
}

function isOf(origin: Origin | undefined, request: object): boolean {
  return origin !== undefined && (origin.execution.request === request || isOf(origin.caller, request));
}

/** Uses the transaction and the tenant of one request, even where a shared queue calls it in another's context. */
export class RequestView<Engine extends Source> extends EngineView<Engine> {
  constructor(
    readonly engine: Engine,
    private readonly request: object,
  ) {
    super();
  }

  get place(): Place {
    const { engine, request } = this;
    const ambient = currentPlace(engine);
    if (isOf(ambient?.origin, request)) return ambient as Place;
    const entered = (request as { [ENTERED]?: Place[] })[ENTERED]?.filter((place) => place.engine === engine);
    const running = entered?.findLast(isRunning);
    // A middleware or a filter may have begun a transaction itself, which no execution owns.
    if (ambient && !ambient.origin && !running) return ambient;
    // An interceptor or a filter that is outside the handler's transaction stays outside once that has ended.
    if (!ambient && !running && engine.options.onlyAroundHandler) return placeOf({ engine });
    return running ?? entered?.at(-1) ?? placeOf({ engine });
  }
}
