import { Global, Injectable, Logger, Module, type OnApplicationShutdown } from '@nestjs/common';
import { InvalidUsageError, Shared } from '../../../../../common/src/index.js';
import type { RehearsalFinding } from './findings.js';
import { HandlerRecord } from './handler-record.js';
import { recommendedOf, summaryOf } from './summary.js';

/** What `forExistingApp({ rehearse: true })` has seen. It logs its summary when the application shuts down. */
@Shared('transactions.Rehearsal')
@Injectable()
export class Rehearsal implements OnApplicationShutdown {
  private readonly sources = new Map<string, Map<string, HandlerRecord>>();

  /** What would change with transactions, in the order in which it was first seen. */
  findings(): RehearsalFinding[] {
    return HandlerRecord.findingsOf(this.recordsOf(undefined));
  }

  /**
   * The handlers that would gain from a transaction and have shown no hazard, ready for `handlers`. Where several data
   * sources are rehearsed, each has its own list.
   */
  recommended(dataSource?: string): string[] {
    const names = [...this.sources.keys()];
    if (dataSource === undefined ? names.length > 1 : !names.includes(dataSource)) {
      const known = names.map((name) => `"${name}"`).join(', ') || 'none';
      throw new InvalidUsageError(
        `Rehearsal.recommended() needs the name of a data source that is rehearsed: ${known}.`,
      );
    }
    return recommendedOf(this.recordsOf(dataSource));
  }

  /** The text that is logged at shutdown, as it would be now. */
  summary(): string {
    return [...this.sources.keys()].map((name) => summaryOf(name, this.recordsOf(name))).join('\n\n');
  }

  /** @internal Gives the records of a data source, by handler, for it to fill. */
  start(dataSource: string): Map<string, HandlerRecord> {
    const records = new Map<string, HandlerRecord>();
    this.sources.set(dataSource, records);
    return records;
  }

  /** @internal */
  onApplicationShutdown(): void {
    if (this.sources.size > 0) new Logger('Rehearsal')[this.findings().length > 0 ? 'warn' : 'log'](this.summary());
  }

  private recordsOf(dataSource: string | undefined): HandlerRecord[] {
    return [...this.sources].flatMap(([name, records]) => ((dataSource ?? name) === name ? [...records.values()] : []));
  }
}

/** One for each application, however many data sources it rehearses. */
@Shared('transactions.RehearsalModule')
@Global()
@Module({ providers: [Rehearsal], exports: [Rehearsal] })
export class RehearsalModule {}
