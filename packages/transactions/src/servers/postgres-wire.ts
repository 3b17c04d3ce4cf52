import { waitForPostgresClient } from './postgres-client.js';
import { encodeStatement, SYNC } from './postgres-messages.js';
import { executeBound, fitsExtendedProtocol, type Protocol, type ProtocolClient } from './postgres-protocol.js';
import { ReadBlock } from './postgres-read-block.js';

/** Hears how a statement that went ahead has ended, and its last row. */
type Answered = (error?: unknown, row?: readonly (string | null)[]) => void;

/** Sees the server's messages before the client does, and gives `true` to keep one from it. */
type Divert = (event: string, message: unknown) => boolean;

const WIRE = Symbol.for('nest-execution.postgres-wire');
const BEGIN = encodeStatement('BEGIN');
const COMMIT = encodeStatement('COMMIT');
const SET_TRANSACTION = /^\s*set\s+transaction\s[^;]*(?:;\s*)?$/i;
const ASKS_FOR_READ_ONLY = /^\s*(?:set|begin|start)\s[^;]{0,100}read.only/i;

/**
 * Sends statements ahead of a client's next query, in its round trip. They go straight to the socket, so no wrapper of
 * `client.query` can drop them. If one fails, the server skips all up to the next Sync, and so that query too.
 *
 * A simple query never follows them without a Sync between. Pgpool-II would end the session, PgCat would run it
 * first, and from release 18 PostgreSQL would leave their implicit transaction open.
 */
export class PostgresWire {
  /** The status in the server's latest ready-for-query message. */
  status: string | undefined;
  /** Whether the client is of no more use, as the server has refused a statement that went ahead or says nothing. */
  hasFailed = false;
  /** Whether the current transaction was asked to be read-only. */
  isReadOnly = false;
  /** Whether the server has refused a write although nobody asked it to. */
  refusesWrites = false;
  /** Whether what went ahead lasts only for the next query, which must end its transaction. */
  endsWithNextQuery = false;
  divert: Divert | undefined;
  /** What has gone ahead in this round trip. */
  readonly sent: Buffer[] = [];
  readonly #awaited: (Answered | undefined)[] = [];
  readonly #sendQuery: (text: string) => void;
  #row: (string | null)[] | undefined;
  #block: ReadBlock | undefined;
  #held: Buffer | undefined;
  #holdsSettings = false;

  static of(client: ProtocolClient): PostgresWire | undefined {
    const known: PostgresWire | undefined = Reflect.get(client, WIRE);
    const { connection, readyForQuery } = client;
    if (known || typeof connection?.stream?.cork !== 'function' || typeof readyForQuery !== 'boolean') return known;
    const wire = new PostgresWire(client, connection);
    Object.defineProperty(client, WIRE, { value: wire });
    return wire;
  }

  private constructor(
    readonly client: ProtocolClient,
    readonly protocol: Protocol,
  ) {
    this.status = client.getTransactionStatus?.() ?? undefined;
    const { emit, query, parse, bind, sync } = protocol;
    this.#sendQuery = (text) => query.call(protocol, text);
    protocol.emit = (event: string, ...args: unknown[]) =>
      this.#intercept(event, args[0]) || emit.call(protocol, event, ...args);
    // Each of the client's queries starts with one of these three.
    protocol.query = (text) => this.#query(text);
    protocol.parse = (message) => (this.sendHeld(), parse.call(protocol, message));
    protocol.bind = (message) => (this.sendHeld(), bind.call(protocol, message));
    protocol.sync = () => {
      if (this.#block) {
        this.#block.isSent = true;
        this.write(COMMIT);
      }
      sync.call(protocol);
    };
  }

  get isAwaitingAnswer(): boolean {
    return this.#awaited.length > 0;
  }

  /** Calls `proceed` once the client has no query under way, such as one from the pool's `connect` event. */
  whenReady<T>(proceed: () => Promise<T>, limit: number | undefined): Promise<T> {
    const { client } = this;
    if (client.readyForQuery) return proceed();
    return waitForPostgresClient(client, client.connectionParameters?.query_timeout || limit).then(
      () => this.whenReady(proceed, limit),
      (error: unknown) => {
        this.#fail();
        throw error;
      },
    );
  }

  /** Only for a client that is ready. */
  sendAhead(statement: Buffer, answered?: Answered): void {
    this.sendHeld();
    const { stream } = this.protocol;
    if (!stream.writableCorked) {
      stream.cork();
      process.nextTick(uncork, stream);
    }
    this.#awaited.push(answered);
    this.sent.push(statement);
    this.write(statement);
  }

  /** Keeps the answer to one more statement from the client. */
  awaitAnswer(): void {
    this.#awaited.push(undefined);
  }

  /** Puts what goes ahead and the next query in a transaction block, which ends before the client hears of the query's end. */
  beginForNextQuery(): void {
    if (this.#block) return;
    this.#block = new ReadBlock(this.protocol, this.#sendQuery, () => (this.#block = undefined));
    this.sendAhead(BEGIN);
  }

  /** Keeps `statement` until something else is sent in this transaction, and then sends it ahead. */
  hold(statement: Buffer): void {
    this.#held = statement;
    this.#holdsSettings = false;
  }

  /** The same, but SET TRANSACTION goes first. The server refuses that once a query has run, as settings do. */
  holdSettings(statement: Buffer): void {
    this.#held = statement;
    this.#holdsSettings = true;
  }

  dropHeld(): void {
    this.#held = undefined;
  }

  sendHeld(): void {
    const held = this.#held;
    if (!held) return;
    this.#held = undefined;
    this.sendAhead(held);
  }

  write(messages: Buffer): void {
    if (this.protocol.stream.writable) this.protocol.stream.write(messages);
  }

  #query(text: string): void {
    this.isReadOnly ||= ASKS_FOR_READ_ONLY.test(text);
    const settings = this.#held && this.#holdsSettings && SET_TRANSACTION.test(text) ? this.#held : undefined;
    if (settings) this.dropHeld();
    this.sendHeld();
    if (this.sent.length === 0) this.#sendQuery(text);
    else if (fitsExtendedProtocol(text)) this.#sendExtended(text);
    else this.#sendAfterSync(text);
    if (settings) this.holdSettings(settings);
  }

  #sendExtended(text: string): void {
    const { protocol } = this;
    protocol.stream.cork();
    protocol.parse({ text });
    protocol.bind({});
    executeBound(protocol);
    protocol.stream.uncork();
  }

  /** This costs a round trip. A query that did not wait for the answer would run even if BEGIN had failed. */
  #sendAfterSync(text: string): void {
    // Only a transaction block keeps what went ahead past a Sync.
    if (this.endsWithNextQuery) this.beginForNextQuery();
    if (this.#block) this.#block.isSent = true;
    this.write(SYNC);
    this.divert = (event) => {
      if (event !== 'readyForQuery') return false;
      this.divert = undefined;
      this.#sendQuery(text);
      return true;
    };
  }

  #intercept(event: string, message: unknown): boolean {
    if (this.#awaited.length > 0 && this.#takeAnswer(event, message)) return true;
    if (event === 'readyForQuery') this.#noteStatus((message as { status: string }).status);
    if (this.divert?.(event, message) || this.#block?.divert(event, message)) return true;
    if (event === 'errorMessage' && Object(message).code === '25006' && !this.isReadOnly) this.refusesWrites = true;
    if (event === 'readyForQuery' && this.status === 'I') this.isReadOnly = false;
    return false;
  }

  /** The client would take the answers to what went ahead for those of its own query. */
  #takeAnswer(event: string, message: unknown): boolean {
    switch (event) {
      case 'dataRow':
        this.#row = (message as { fields: (string | null)[] }).fields;
        return true;
      case 'commandComplete':
        this.#awaited.shift()?.(undefined, this.#row);
        this.#row = undefined;
        return true;
      case 'errorMessage':
        this.#fail(message);
        return false;
      default:
        return event === 'parseComplete' || event === 'bindComplete';
    }
  }

  #noteStatus(status: string): void {
    this.status = status;
    this.sent.length = 0;
    this.endsWithNextQuery = false;
    if (status !== 'T') this.dropHeld();
  }

  #fail(error?: unknown): void {
    this.hasFailed = true;
    this.divert = this.#block = undefined;
    this.protocol.stream.destroy();
    for (const answered of this.#awaited.splice(0)) answered?.(error);
  }
}

function uncork(stream: Protocol['stream']): void {
  stream.uncork();
}
