import { mayWrite } from '../../propagation/statements/outside.js';
import { classifyPostgresError } from '../../servers/postgres-client.js';
import type { Command, Statement, TransactionModes } from '../../sql/statement.js';
import { ReadOnlyError } from '../../transaction.errors.js';
import type { ManualBlocks } from '../manual-blocks.js';
import type { Server } from '../sender.js';
import { answerOf, inFailedTransaction, inReadOnlyTransaction, unknownSavepoint } from './answers.js';

/** What each server does to a transaction when one of its statements fails. */
const ON_STATEMENT_ERROR = { postgres: 'abort', mysql: 'continue' } as const;

/** Carries out BEGIN, COMMIT and their kin with blocks, by the rules of the server. It is given one call at a time. */
export class Commands {
  /** The modes of a transaction that has not been used yet: on PostgreSQL the open one, on MySQL the next. */
  #modes: TransactionModes | undefined;
  /** The error after which PostgreSQL takes nothing but a rollback. */
  #failure: Error | undefined;

  constructor(
    private readonly blocks: ManualBlocks,
    private readonly server: Server,
  ) {}

  get hasFailed(): boolean {
    return this.#failure !== undefined;
  }

  /** `execute` sends the statement to the engine, which refuses a command. */
  async run<T>(statement: Statement, execute: () => Promise<T>): Promise<T> {
    const { command, control, sql } = statement;
    const { blocks, server } = this;
    if (this.#failure && !/^(?:commit|rollback)/.test(command?.kind ?? '')) throw inFailedTransaction(this.#failure);
    const tag = command && (await this.#carryOut(command, sql));
    if (tag) return answerOf(server, tag, blocks.depth > 0) as T;

    this.noteStatement();
    if (control === 'implicit' && blocks.depth > 0 && this.#isAlone()) await blocks.commit();
    try {
      return await execute();
    } catch (thrown) {
      const error =
        thrown instanceof ReadOnlyError && blocks.depth > 0 ? inReadOnlyTransaction(server, thrown) : thrown;
      const isAnswer = server === 'postgres' && ['rejected', 'conflict'].includes(classifyPostgresError(error));
      if (isAnswer && blocks.depth > 0) this.#failure = error as Error;
      throw error;
    }
  }

  noteStatement(): void {
    this.#modes = undefined;
  }

  /** Gives PostgreSQL's name for what was done, or nothing for a command that is left to the engine. */
  async #carryOut(command: Command, sql: string): Promise<string | undefined> {
    switch (command.kind) {
      case 'begin':
        // PostgreSQL only warns of a second BEGIN, and MySQL commits first.
        if (this.server === 'mysql' || this.blocks.depth === 0) await this.#begin(command.modes);
        return /^\s*start/i.test(sql) ? 'START' : 'BEGIN';
      case 'set-transaction':
        return (await this.#setUp(command.modes)) ? 'SET' : undefined;
      case 'commit':
      case 'rollback':
        return this.#end(command.kind === 'commit' && !this.#failure);
      default:
        return this.blocks.depth > 0 ? this.#onSavepoint(command.kind, command.name) : undefined;
    }
  }

  async #begin(given: TransactionModes): Promise<void> {
    const modes = { ...this.#modes, ...given };
    this.#modes = undefined;
    await this.blocks.commit();
    await this.blocks.begin({ ...modes, onStatementError: ON_STATEMENT_ERROR[this.server] });
    if (this.server === 'postgres') this.#modes = modes;
  }

  async #setUp(modes: TransactionModes): Promise<boolean> {
    if (this.server === 'mysql' ? this.blocks.depth > 0 : !this.#modes) return false;
    // A block takes its modes when it begins, and this one is still empty.
    if (this.server === 'postgres') await this.#begin(modes);
    else this.#modes = { ...this.#modes, ...modes };
    return true;
  }

  async #end(isKept: boolean): Promise<string> {
    const failure = this.#failure;
    this.#failure = this.#modes = undefined;
    await (isKept ? this.blocks.commit() : this.blocks.rollback(failure));
    return isKept ? 'COMMIT' : 'ROLLBACK';
  }

  async #onSavepoint(kind: 'savepoint' | 'release' | 'rollback-to', name: string): Promise<string> {
    const { blocks, server } = this;
    this.noteStatement();
    if (kind === 'savepoint') return blocks.savepoint(name).then(() => 'SAVEPOINT');
    if (!blocks.has(name)) {
      const error = unknownSavepoint(server, name);
      if (server === 'postgres') this.#failure ??= error;
      throw error;
    }
    if (kind === 'release') return blocks.release(name).then(() => 'RELEASE');
    this.#failure = undefined;
    return blocks.rollbackTo(name).then(() => 'ROLLBACK');
  }

  /** Whether the transaction is in no other, and what follows it may autocommit, as after MySQL's implicit commit. */
  #isAlone(): boolean {
    const { context } = this.blocks.base;
    return context.scope === undefined && mayWrite(context);
  }
}
