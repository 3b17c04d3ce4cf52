import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import { scanStatement } from '../sql/statement.js';

/** The part of a pg client that speaks the protocol. A client of pg-native has none. */
interface Protocol extends EventEmitter {
  readonly stream: Duplex;
  /** Sends a simple query, which is what pg makes of a text without parameters. */
  query(text: string): void;
}

interface Client extends EventEmitter {
  readonly connection?: Protocol;
  readonly readyForQuery?: boolean;
  getTransactionStatus?(): string | null;
}

type Answered = (error?: unknown) => void;

const WIRE = Symbol.for('nest-execution.postgres-wire');
const ANSWERS = new Set(['parseComplete', 'bindComplete', 'dataRow', 'commandComplete']);

function message(type: string, body: string): Buffer {
  const encoded = Buffer.from(`${type}size${body}`);
  encoded.writeInt32BE(encoded.length - 1, 1);
  return encoded;
}

const parse = (sql: string): Buffer => message('P', `\0${sql}\0\0\0`);
const BIND = message('B', '\0'.repeat(8));
const DESCRIBE = message('D', 'P\0');
const EXECUTE = message('E', '\0'.repeat(5));
const SYNC = message('S', '');

/** Parse, Bind and Execute for a statement without parameters, and no Sync. */
export function encodeAhead(sql: string): Buffer {
  return Buffer.concat([parse(sql), BIND, EXECUTE]);
}

const isBatch = (sql: string): boolean => sql.includes(';') && scanStatement(sql, 'postgres').isBatch;

/**
 * Sends statements ahead of a client's next query, in its round trip. They go straight to the socket, so no wrapper of
 * `client.query` can drop them. If one fails, the server skips all up to the next Sync, and so that query too.
 */
export class PostgresWire {
  /** The status in the server's latest ready-for-query message. */
  status: string | undefined;
  /** Whether the server has refused a statement that went ahead. The socket is closed then. */
  hasFailed = false;
  readonly #awaited: (Answered | undefined)[] = [];
  #emit: Protocol['emit'];
  #needsSync = false;

  static of(client: Client): PostgresWire | undefined {
    const known: PostgresWire | undefined = Reflect.get(client, WIRE);
    const { connection, readyForQuery } = client;
    if (known || typeof connection?.stream?.cork !== 'function' || typeof readyForQuery !== 'boolean') return known;
    const wire = new PostgresWire(client, connection);
    Object.defineProperty(client, WIRE, { value: wire });
    return wire;
  }

  private constructor(
    private readonly client: Client,
    private readonly protocol: Protocol,
  ) {
    this.status = client.getTransactionStatus?.() ?? undefined;
    this.#emit = protocol.emit;
    protocol.prependListener('readyForQuery', ({ status }: { status: string }) => {
      this.status = status;
      this.#needsSync = false;
    });
    const { query } = protocol;
    protocol.query = (text) => {
      if (this.#needsSync && !isBatch(text)) this.#write(Buffer.concat([parse(text), BIND, DESCRIBE, EXECUTE, SYNC]));
      else query.call(protocol, text);
    };
  }

  get isAwaitingAnswer(): boolean {
    return this.#awaited.length > 0;
  }

  /** Calls `proceed` once the client has no query under way, such as one from the pool's `connect` event. */
  whenReady<T>(proceed: () => Promise<T>): Promise<T> {
    if (this.client.readyForQuery) return proceed();
    return new Promise((resolve) => this.client.once('drain', resolve)).then(() => this.whenReady(proceed));
  }

  /** Only for a client that is ready. */
  sendAhead(encoded: Buffer, answered?: Answered): void {
    const { protocol } = this;
    const { stream } = protocol;
    if (this.#awaited.push(answered) === 1) {
      this.#emit = protocol.emit;
      protocol.emit = this.#intercept;
    }
    if (!stream.writableCorked) {
      stream.cork();
      process.nextTick(uncork, stream);
    }
    this.#write(encoded);
  }

  /**
   * Has the next query end the implicit transaction of what went ahead. From release 18 only a Sync does that, or a
   * simple query of several statements. So a single one goes as if it had parameters.
   */
  endWithNextQuery(): void {
    this.#needsSync = true;
  }

  #write(encoded: Buffer): void {
    if (this.protocol.stream.writable) this.protocol.stream.write(encoded);
  }

  /** Keeps the answers from the client, which would take them for those of its own query. */
  readonly #intercept = (event: string, ...args: unknown[]): boolean => {
    if (event === 'commandComplete') this.#answer();
    if (ANSWERS.has(event)) return true;
    if (event === 'errorMessage') {
      this.hasFailed = true;
      this.protocol.stream.destroy();
      while (this.isAwaitingAnswer) this.#answer(args[0]);
    }
    return this.#emit.call(this.protocol, event, ...args);
  };

  #answer(error?: unknown): void {
    const answered = this.#awaited.shift();
    if (!this.isAwaitingAnswer) this.protocol.emit = this.#emit;
    answered?.(error);
  }
}

function uncork(stream: Duplex): void {
  stream.uncork();
}
