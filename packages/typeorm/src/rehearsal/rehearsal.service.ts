import { Global, Injectable, Logger, Module, type OnApplicationShutdown } from '@nestjs/common';
import { Shared } from '../../../common/src/index.js';
import { ADVICE, type RehearsalFinding, type RehearsalKind } from './findings.js';

/** What `forExistingApp({ rehearse: true })` has seen. It logs a summary when the application shuts down. */
@Shared('typeorm.Rehearsal')
@Injectable()
export class Rehearsal implements OnApplicationShutdown {
  private readonly seen = new Map<string, RehearsalFinding>();
  /** @internal How many runs of handlers it has watched, or nothing if no data source is rehearsed. */
  runs: number | undefined;

  /** What would change with transactions, in the order in which it was first seen. */
  findings(): RehearsalFinding[] {
    return [...this.seen.values()];
  }

  /** @internal */
  record(handler: string, kind: RehearsalKind, where: () => Pick<RehearsalFinding, 'callSite' | 'statement'>): void {
    const key = `${kind} ${handler}`;
    const known = this.seen.get(key) ?? { handler, kind, count: 0, ...where(), ...ADVICE[kind] };
    this.seen.set(key, { ...known, count: known.count + 1 });
  }

  /** @internal */
  onApplicationShutdown(): void {
    if (this.runs === undefined) return;
    const logger = new Logger('Rehearsal');
    const watched = `The rehearsal watched ${counted(this.runs, 'run')} of handlers`;
    const findings = this.findings();
    if (findings.length === 0) return logger.log(`${watched}, and saw nothing that transactions would change.`);
    const sections = Object.entries(ADVICE).flatMap(([kind, { change, fix }]) => {
      const lines = findings
        .filter((finding) => finding.kind === kind)
        .map(
          ({ handler, count, statement, callSite }) =>
            `  ${handler}, ${counted(count, 'time')}: ${statement}\n    at ${callSite}`,
        );
      return lines.length === 0 ? [] : [`${kind}: ${change}\n${lines.join('\n')}\n  Fix: ${fix}`];
    });
    logger.warn([`${watched}, and has ${counted(findings.length, 'finding')}.`, ...sections].join('\n\n'));
  }
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** One for each application, however many data sources it rehearses. */
@Shared('typeorm.RehearsalModule')
@Global()
@Module({ providers: [Rehearsal], exports: [Rehearsal] })
export class RehearsalModule {}
