import type { QueryRunner } from 'typeorm';
import type { ExecutionInfo } from '../../../common/src/index.js';
import { isStricter, quote, type Statement } from '../../../transactions/src/extension.js';
import type { DataSourceSettings, IsolationLevel } from '../../../transactions/src/index.js';
import type { CallSite } from './call-site.js';
import type { RehearsalKind } from './findings.js';
import type { Rehearsal } from './rehearsal.service.js';

const SET_ISOLATION = /^SET TRANSACTION ISOLATION LEVEL (.+)$/;

/** A statement of the application, and the call that it came from. */
export interface Sent {
  readonly statement: Statement;
  readonly site: CallSite;
}

/** What the transaction of a handler would be like. */
export interface Prospect extends Pick<DataSourceSettings, 'commitOn' | 'idleWarning'> {
  readonly isolation: IsolationLevel;
  readonly readsEarly: boolean;
}

/** Follows one run of a handler as its transaction would, and records what that would have changed. */
export class RehearsedRun {
  readonly #recorded = new Set<RehearsalKind>();
  /** By runner: a write in a transaction of TypeORM's own, which may yet roll back. */
  readonly #uncommitted = new Map<QueryRunner, Sent>();
  #isolation: IsolationLevel;
  #begun: { readonly by: Sent; readonly at: number } | undefined;
  #stored: Sent | undefined;
  #failed: Sent | undefined;
  #hasEnded = false;

  constructor(
    private readonly rehearsal: Rehearsal,
    private readonly info: ExecutionInfo,
    private readonly prospect: Prospect,
  ) {
    this.#isolation = prospect.isolation;
  }

  /** For a statement on a runner that the application has made itself. */
  sendsApart(sent: Sent): void {
    if (!this.#hasEnded) this.#record('second-connection', sent);
  }

  sends(runner: QueryRunner, sent: Sent): void {
    const { sql, control, effect, isPortable, needsAutocommit } = sent.statement;
    const level = SET_ISOLATION.exec(sql)?.[1] as IsolationLevel | undefined;
    if (this.#hasEnded) {
      if (effect === 'write' && !control && !level) this.#record('late-write', sent);
    } else if (level) this.#raise(level, sent);
    else if (control !== 'explicit' || !runner.isTransactionActive) {
      if (control || needsAutocommit) this.#record('cannot-run-in-transaction', sent);
      if (this.#failed) this.#record('caught-statement-error', this.#failed);
      const isEarly = isPortable && this.prospect.readsEarly && !runner.isTransactionActive;
      if (!isEarly) this.#begun ??= { by: sent, at: performance.now() };
    }
  }

  streams(sent: Sent): void {
    if (this.#stored && !this.#hasEnded) this.#record('stream-after-write', sent);
  }

  succeeded(runner: QueryRunner, sent: Sent): void {
    const { sql, control, effect } = sent.statement;
    if (sql === 'COMMIT') this.#stored ??= this.#uncommitted.get(runner);
    if (sql === 'COMMIT' || sql === 'ROLLBACK') this.#uncommitted.delete(runner);
    if (effect !== 'write' || control || SET_ISOLATION.test(sql) || sql.startsWith('PRAGMA')) return;
    if (!runner.isTransactionActive) this.#stored ??= sent;
    else if (!this.#uncommitted.has(runner)) this.#uncommitted.set(runner, sent);
  }

  failed(sent: Sent): void {
    this.#failed ??= sent;
  }

  end(failure: { readonly error: unknown } | undefined): void {
    const { commitOn = [], idleWarning = 1000 } = this.prospect;
    const [stored, begun] = [this.#stored, this.#begun];
    this.#hasEnded = true;
    const isUndone = failure !== undefined && !commitOn.some((type) => failure.error instanceof type);
    if (stored && isUndone) this.#record('write-then-error', stored);
    if (stored && this.info.answersItself) this.#record('reply-before-commit', stored);
    if (this.#failed && !failure) this.#record('caught-statement-error', this.#failed);
    if (begun && idleWarning !== false && performance.now() - begun.at > idleWarning)
      this.#record('long-hold', begun.by);
  }

  #raise(level: IsolationLevel, sent: Sent): void {
    if (!isStricter(level, this.#isolation)) return;
    if (this.#begun) this.#record('stricter-isolation', sent);
    else this.#isolation = level;
  }

  #record(kind: RehearsalKind, { statement, site }: Sent): void {
    if (this.#recorded.has(kind)) return;
    this.#recorded.add(kind);
    this.rehearsal.record(this.info.name, kind, () => ({ callSite: site.line, statement: quote(statement.sql) }));
  }
}
