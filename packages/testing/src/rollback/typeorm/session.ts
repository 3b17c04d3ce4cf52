import { Mutex, type Send, type Sender } from '../../../../transactions/src/extension.js';
import { howToJoin } from '../../../../typeorm/src/extension.js';
import type { QueryConnection } from '../loan.js';
import type { SharedConnection } from '../shared-connection.js';
import { WITHOUT_HELPER } from '../test-transaction.error.js';

const BEGIN = /^\s*(?:begin(?:\s+transaction)?|start\s+transaction)\s*;?\s*$/i;
const END = /^\s*(commit|rollback)\s*;?\s*$/i;
const ISOLATION = /^\s*set\s+transaction\s+isolation\s+level\s+[a-z ]+;?\s*$/i;

const NO_ROWS = { postgres: { rows: [] }, mysql: [{}], sqlite: {} };

/** What a plain query runner takes for its connection. It has the shared one for a statement, or a transaction. */
export class Session implements Sender {
  readonly #mutex = new Mutex();
  #transaction: QueryConnection | undefined;
  #loss: unknown;

  /** With `isInRealTransaction`, the runner began a transaction on a connection of its own before the test. */
  constructor(
    readonly shared: SharedConnection,
    private readonly dataSource: object,
    private readonly isInRealTransaction: boolean,
  ) {}

  /** Whether its transaction was cut off, so that no statement may follow. */
  get isLost(): boolean {
    return this.#loss !== undefined;
  }

  async send<T>(sql: string, send: Send<T>): Promise<T> {
    if (this.isInRealTransaction) {
      throw this.shared.refusal(
        'cannot cover a query runner whose transaction began before it',
        `End that transaction first, or ${WITHOUT_HELPER}.`,
      );
    }
    await this.#mutex.acquireUnlimited();
    try {
      if (this.#loss) throw this.#loss;
      return (await this.#send(sql, send)) ?? (NO_ROWS[this.shared.driver.dialect ?? 'postgres'] as T);
    } finally {
      this.#mutex.release();
    }
  }

  stream(): never {
    const fix = `Stream through a transactional repository, or ${WITHOUT_HELPER}.`;
    throw this.shared.refusal('cannot cover a stream of the plain DataSource', fix);
  }

  release(): void {
    this.#end(true);
  }

  #end(discard: boolean): void {
    this.#transaction?.release(discard);
    this.#transaction = undefined;
  }

  /** Gives nothing for a statement that begins or ends its transaction. */
  async #send<T>(sql: string, send: Send<T>): Promise<T | undefined> {
    const end = END.exec(sql)?.[1].toLowerCase() as 'commit' | 'rollback' | undefined;
    if (end) return void (await this.#transaction?.[end]().finally(() => this.#end(false)));
    if (ISOLATION.test(sql)) return undefined;
    if (this.#transaction) return send(this.#transaction);
    const connection = await this.#borrow();
    if (!BEGIN.test(sql)) return send(connection).finally(() => connection.release(false));
    this.#transaction = connection;
    return void (await connection.begin({ isolation: undefined, readOnly: false, timeout: undefined }));
  }

  async #borrow(): Promise<QueryConnection> {
    const holder = this.shared.heldByCaller;
    if (holder !== undefined) {
      throw this.shared.refusal(
        `has one connection, and ${holder} holds it while the plain DataSource asks for another`,
        `${howToJoin(this.dataSource)} For a query runner of its own, ${WITHOUT_HELPER}.`,
      );
    }
    const onLost = (cause: unknown): void => {
      this.#loss = cause;
      this.release();
    };
    return (await this.shared.borrow({ onLost })) as QueryConnection;
  }
}
