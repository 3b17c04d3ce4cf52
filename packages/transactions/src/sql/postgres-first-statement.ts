import type { Opening } from '../engine/first-statement.js';
import { postgresBeginSql } from './postgres.js';

/** The messages of the extended protocol, as pg lends them to a query. */
interface Wire {
  parse(message: { text: string }): void;
  bind(message: object): void;
  execute(message: object): void;
}

interface Query {
  requiresPreparation(): boolean;
  prepare(wire: Wire): void;
  handleCommandComplete(message: unknown, wire: Wire): void;
}

type Callback = (error: Error | null, result?: unknown) => void;
type QueryClass = new (text: string, values: readonly unknown[], callback: Callback) => Query;
type FirstQueryClass = new (opening: Opening, ...rest: ConstructorParameters<QueryClass>) => Query;

const classes = new WeakMap<QueryClass, FirstQueryClass>();

/**
 * BEGIN and the statement share one Sync, and after an error the server skips everything up to the Sync. So the statement
 * cannot run if BEGIN fails. In pg's pipeline mode each has a Sync of its own, and the statement would autocommit.
 */
function firstQueryClass(Base: QueryClass): FirstQueryClass {
  return class FirstQuery extends Base {
    #opening: Opening | undefined;

    constructor(opening: Opening, text: string, values: readonly unknown[], callback: Callback) {
      super(text, values, callback);
      this.#opening = opening;
    }

    override requiresPreparation(): boolean {
      return true;
    }

    override prepare(wire: Wire): void {
      wire.parse({ text: postgresBeginSql((this.#opening as Opening).options) });
      wire.bind({});
      wire.execute({});
      super.prepare(wire);
    }

    override handleCommandComplete(message: unknown, wire: Wire): void {
      const opening = this.#opening;
      if (opening === undefined) return super.handleCommandComplete(message, wire);
      this.#opening = undefined;
      opening.onBegun();
    }
  };
}

/** Whether the clients of a pg pool speak the protocol themselves, as those of pg-native do not. */
export function canSendWithBegin(pool: object | undefined): boolean {
  const query = Object(pool).Client?.Query?.prototype;
  return ['prepare', 'handleCommandComplete', 'requiresPreparation'].every(
    (name) => typeof query?.[name] === 'function',
  );
}

/** A text without values may hold several statements, which the extended protocol refuses. */
export function isExtendedQuery(text: unknown, values: unknown): values is unknown[] {
  return typeof text === 'string' && text !== '' && Array.isArray(values) && values.length > 0;
}

/** Sends BEGIN and an extended query in one round trip, and gives pg's result for the query. */
export function sendWithBegin<Result>(
  client: { query(query: never): unknown },
  opening: Opening,
  text: string,
  values: readonly unknown[],
): Promise<Result> {
  const Base = Reflect.get(client.constructor, 'Query') as QueryClass;
  let FirstQuery = classes.get(Base);
  if (!FirstQuery) classes.set(Base, (FirstQuery = firstQueryClass(Base)));
  return new Promise((resolve, reject) => {
    const settle: Callback = (error, result) => (error ? reject(error) : resolve(result as Result));
    client.query(new FirstQuery(opening, text, values, settle) as never);
  });
}
