import type { DataSource } from 'typeorm';
import { type Method, shared } from '../../common/src/index.js';
import { currentContexts, Engine, isolate } from '../../transactions/src/extension.js';
import { isRoutingRunner, joinDataSource, routerOf, TypeOrmDriver, watchEngines } from '../../typeorm/src/extension.js';

const sources = shared('typeorm-transactional.joined', () => new WeakMap<DataSource, JoinedSource>());

/** A data source whose plain repositories follow the current transaction, whoever began it. */
export class JoinedSource {
  readonly #driver: TypeOrmDriver;
  /** Its own first, then those of the Nest applications that use the data source. */
  readonly #engines: Engine[] = [];
  /** Those whose application has asked for the whole data source to join. */
  readonly #joinedWholly = new Set<Engine>();
  #patch = false;

  static of(dataSource: DataSource, name: string, patch: boolean): JoinedSource {
    const source = sources.get(dataSource) ?? new JoinedSource(dataSource, name);
    sources.set(dataSource, source);
    source.#patch ||= patch;
    return source;
  }

  private constructor(
    readonly dataSource: DataSource,
    name: string,
  ) {
    const driver = (this.#driver = TypeOrmDriver.of(dataSource));
    this.#join(new Engine(name, { driver, outside: 'allow', late: 'allow', idleWarning: false, maxHooks: Infinity }));
    watchEngines(dataSource, (engine, settings) => this.#join(engine, settings.joinDataSource));
    this.#keepTransactionApart();
    this.#joinOnlyIfPatched('query');
    this.#joinOnlyIfPatched('createQueryBuilder');
  }

  /** The one that the running code is with. An application's comes before its own, so that both see one transaction. */
  get engine(): Engine {
    const engines = this.#engines;
    const contexts = currentContexts()?.filter(({ engine }) => engines.includes(engine as Engine));
    const context = contexts?.find(({ scope }) => scope && !scope.hasEnded) ?? contexts?.[0];
    return (context?.engine as Engine | undefined) ?? engines[engines.length - 1];
  }

  /** Unless an application says otherwise, a failed statement has the effect that the database itself gives it. */
  get onStatementError(): 'abort' | 'continue' {
    return this.engine.options.onStatementError ?? (this.#driver.dialect === 'postgres' ? 'abort' : 'continue');
  }

  #join(engine: Engine, isJoined = false): () => void {
    const leave = isJoined ? undefined : joinDataSource(this.dataSource, routerOf(engine), { begins: false });
    if (isJoined) this.#joinedWholly.add(engine);
    this.#engines.push(engine);
    return () => {
      leave?.();
      this.#joinedWholly.delete(engine);
      this.#engines.splice(this.#engines.indexOf(engine), 1);
    };
  }

  /** Applications rely on `dataSource.transaction()` being independent of the transaction around it. */
  #keepTransactionApart(): void {
    const { dataSource } = this;
    const joined = (dataSource.transaction as Method).bind(dataSource);
    const transaction = async (...args: unknown[]): Promise<unknown> => {
      const { engine } = this;
      if (!engine.context.scope || this.#driver.singleConnection || this.#joinedWholly.has(engine))
        return joined(...args);
      const runner = dataSource.createQueryRunner();
      try {
        return await (runner.manager.transaction as Method)(...args);
      } finally {
        await runner.release();
      }
    };
    Object.assign(dataSource, { transaction });
  }

  /** A manager passes its runner to these methods, so only a call without one is the application's own. */
  #joinOnlyIfPatched(name: 'query' | 'createQueryBuilder'): void {
    const { dataSource } = this;
    const joined = (dataSource[name] as Method).bind(dataSource);
    const method = (...args: unknown[]): unknown => {
      const joins = this.#patch || args.some(isRunner) || this.#joinedWholly.has(this.engine);
      return joins ? joined(...args) : isolate(() => joined(...args));
    };
    Object.assign(dataSource, { [name]: method });
  }
}

function isRunner(value: unknown): boolean {
  return typeof value === 'object' && value !== null && isRoutingRunner(value);
}
