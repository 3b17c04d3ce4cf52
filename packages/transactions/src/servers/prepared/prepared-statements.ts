import type { LocalSettings } from '../../server-connection.interface.js';
import { encodeStatement } from '../postgres-messages.js';
import { type Bind, executeBound, fitsExtendedProtocol, type Parse, type Protocol } from '../postgres-protocol.js';
import type { PostgresWire } from '../postgres-wire.js';
import { savepointSql } from '../savepoint-sql.js';
import { askSessionKind, pooledText, renewPooledTexts, type SessionKind } from './session-kind.js';
import { type Entry, noteMigration, StatementCache } from './statement-cache.js';
import { changesParsing, isParserSetting, recurs } from './texts.js';

const SAVEPOINT = 'nest_execution_bind';
const SET_SAVEPOINT = encodeStatement(savepointSql('create', SAVEPOINT));
// It runs while the unnamed portal holds the application's statement.
const RELEASE_SAVEPOINT = encodeStatement(savepointSql('release', SAVEPOINT), [], SAVEPOINT);
const UNDO_BIND = (['rollback', 'release'] as const).map((action) => encodeStatement(savepointSql(action, SAVEPOINT)));
const ROLLBACK = encodeStatement('ROLLBACK');

// A changed result, a value that does not fit the old type, a missing statement, or a text that no longer makes sense.
const MAY_BE_STALE = /^(?:0A|22|26|42)/;
const MISSING_STATEMENT = '26000';
const MIGRATION = /^(?:ALTER|CREATE|DROP|DO)\b/;
const NO_VALUES: Bind = {};
const NO_OPTIONS = {};

type QueryOptions = Partial<Record<'submit' | 'name' | 'rows' | 'portal' | 'types', unknown>>;

const ofWire = new WeakMap<PostgresWire, PreparedStatements>();

/**
 * Gives names to the statements that recur on one connection. It works below `client.query`, so tracers and loggers
 * see the query as it was written.
 *
 * A statement that has gone stale fails in its Bind, before any of it has run. It is then sent again without a name,
 * and the client never hears of the first attempt. For that, the Bind has a savepoint of its own inside a transaction.
 * Nothing is written under that savepoint, so it takes no transaction id and no lock.
 */
export class PreparedStatements {
  /** Whether the query that the client is about to submit may be prepared. */
  #isExpecting = false;
  readonly #cache = new StatementCache();
  /** The methods of the protocol as they were. */
  readonly #below: Pick<Protocol, 'query' | 'parse' | 'bind'>;
  #kind: SessionKind | undefined;
  #parse: Parse | undefined;
  /** What the current transaction has changed. Nothing is prepared until it is over. */
  #changed: 'schema' | 'settings' | undefined;

  static of(wire: PostgresWire): PreparedStatements {
    let statements = ofWire.get(wire);
    if (!statements) ofWire.set(wire, (statements = new PreparedStatements(wire)));
    return statements;
  }

  private constructor(private readonly wire: PostgresWire) {
    const { protocol } = wire;
    const { query, parse, bind } = protocol;
    this.#below = { query: query.bind(protocol), parse: parse.bind(protocol), bind: bind.bind(protocol) };
    protocol.query = (text) => this.#onQuery(text);
    protocol.parse = (message) => this.#onParse(message);
    protocol.bind = (message) => this.#onBind(message);
    protocol.prependListener('commandComplete', ({ text }: { text: string }) => {
      if (MIGRATION.test(text)) this.#changed = 'schema';
    });
    protocol.prependListener('readyForQuery', ({ status }: { status: string }) => {
      if (!this.#changed || status !== 'I') return;
      if (this.#changed === 'schema') noteMigration();
      else this.#cache.clear();
      this.#changed = undefined;
    });
  }

  /** To be called just before `client.query`. Cursors, and queries that the application has named, stay as they are. */
  expect(query: string | object): void {
    const { submit, name, rows, portal, types } = (typeof query === 'string' ? NO_OPTIONS : query) as QueryOptions;
    const isPlain = !submit && !name && !rows && !portal && !Array.isArray(types);
    this.#isExpecting = isPlain && this.wire.client.readyForQuery === true;
  }

  stopExpecting(): void {
    this.#isExpecting = false;
  }

  /** Hears of the local settings that go ahead of a read or a transaction. */
  noteSettings(settings: LocalSettings | undefined): void {
    if (settings && Object.keys(settings).some(isParserSetting)) this.#changed ??= 'settings';
  }

  #onQuery(text: string): void {
    const isExpected = this.#takeExpectation();
    if (!this.#isWanted(isExpected, text, undefined) || !fitsExtendedProtocol(text)) return this.#below.query(text);
    const { protocol } = this.wire;
    protocol.stream.cork();
    this.#parseAndBind({ text }, NO_VALUES);
    executeBound(protocol);
    protocol.stream.uncork();
  }

  #onParse(message: Parse): void {
    // pg binds a plain query straight after it has parsed it.
    if (this.#takeExpectation()) this.#parse = message;
    else this.#below.parse(message);
  }

  #onBind(message: Bind): void {
    const parse = this.#parse;
    this.#parse = undefined;
    if (parse && this.#isWanted(true, parse.text, message.values)) return this.#parseAndBind(parse, message);
    if (parse) this.#below.parse(parse);
    this.#below.bind(message);
  }

  #takeExpectation(): boolean {
    const isExpecting = this.#isExpecting;
    this.#isExpecting = false;
    return isExpecting;
  }

  #isWanted(isExpected: boolean, text: string, values: readonly unknown[] | undefined): boolean {
    if (this.#kind === 'untracked') return false;
    if (this.#cache.get(text) || (isExpected && recurs(text))) {
      const { status } = this.wire;
      return isExpected && !this.#changed && (status === 'I' || status === 'T');
    }
    if (changesParsing(text, values)) this.#changed ??= 'settings';
    return false;
  }

  #parseAndBind(parse: Parse, given: Bind): void {
    const { wire } = this;
    // A value that cannot be sent throws before anything is written, and no value is turned into text twice.
    const { valueMapper } = given;
    const bind = valueMapper ? { ...given, values: given.values?.map(valueMapper), valueMapper: undefined } : given;
    wire.sendHeld();
    const { evicted } = this.#cache;
    while (evicted.length > 0) wire.protocol.close({ type: 'S', name: evicted.pop() as string });
    const entry = this.#cache.get(parse.text);
    if (entry && this.#cache.isTrusted(entry)) this.#bindNamed(entry, parse, bind);
    else this.#bindAndCheck(parse, bind);
  }

  /** Sends the statement as pg would, and learns the types of its parameters on the way. */
  #bindAndCheck(parse: Parse, bind: Bind): void {
    const { wire } = this;
    const checkedAt = performance.now();
    if (!this.#kind) askSessionKind(wire, (kind) => (this.#kind = kind));
    this.#below.parse(parse);
    wire.protocol.describe({ type: 'S', name: '' });
    this.#below.bind(bind);
    wire.divert = (event, message) => {
      if (event === 'parameterDescription') {
        this.#cache.check(parse.text, (message as { dataTypeIDs: number[] }).dataTypeIDs.join(), checkedAt);
      } else if (event === 'bindComplete' || event === 'errorMessage' || event === 'readyForQuery') {
        wire.divert = undefined;
      }
      return event === 'rowDescription';
    };
  }

  #bindNamed(entry: Entry, parse: Parse, bind: Bind): void {
    const { wire } = this;
    const { name } = entry;
    const hasSavepoint = wire.status === 'T';
    // Outside a transaction, and at the start of one, a failure undoes only what went ahead in this round trip.
    const again = hasSavepoint ? UNDO_BIND : wire.sent.slice();
    if (hasSavepoint) wire.sendAhead(SET_SAVEPOINT);
    if (!entry.isParsed) {
      this.#below.parse({ name, text: this.#kind === 'tracked' ? pooledText(parse.text, entry.types) : parse.text });
      entry.isParsed = true;
    }
    this.#below.bind({ ...bind, statement: name });
    if (hasSavepoint) wire.write(RELEASE_SAVEPOINT);

    wire.divert = (event, message) => {
      if (event === 'bindComplete') {
        wire.divert = undefined;
        if (hasSavepoint) wire.awaitAnswer();
      }
      if (event !== 'errorMessage') return false;
      wire.divert = undefined;
      const { code = '' } = message as { code?: string };
      this.#forget(parse.text, code);
      if (!MAY_BE_STALE.test(code)) return false;
      this.#sendAgain(hasSavepoint ? [] : [ROLLBACK], again, parse, bind);
      return true;
    };
  }

  #forget(text: string, code: string): void {
    if (code === MISSING_STATEMENT) this.#cache.clear();
    else this.#cache.evict(text);
    if (this.#kind === 'tracked' && /^(?:0A|42)/.test(code)) renewPooledTexts();
  }

  /** Once the server has skipped the rest of the failed attempt, sends the statement without a name. */
  #sendAgain(ifAborted: readonly Buffer[], ahead: readonly Buffer[], parse: Parse, bind: Bind): void {
    const { wire } = this;
    wire.divert = (event) => {
      if (event !== 'readyForQuery') return false;
      wire.divert = undefined;
      wire.protocol.stream.cork();
      for (const statement of wire.status === 'E' ? [...ifAborted, ...ahead] : ahead) wire.sendAhead(statement);
      this.#below.parse(parse);
      this.#below.bind(bind);
      executeBound(wire.protocol);
      wire.protocol.stream.uncork();
      return true;
    };
  }
}
