import type { CallSite } from '../call-site.js';
import { ADVICE, type RehearsalFinding, type RehearsalKind } from './findings.js';

/** What a finding points to. */
export interface Evidence {
  readonly statement: string;
  readonly site: CallSite | undefined;
}

interface Note extends Evidence {
  readonly order: number;
  readonly count: number;
  readonly isHazard: boolean;
}

/** Where a handler stands after a rehearsal. */
export type Verdict = 'safe' | 'needs-change' | 'no-gain' | 'joined' | 'never-called' | 'declared';

let notes = 0;

/** All that a rehearsal keeps of one handler on one data source. It does not grow with the number of runs. */
export class HandlerRecord {
  runs = 0;
  /** How many of its runs have begun and not ended. */
  running = 0;
  /** Why a transaction would be of use to it. */
  gain: string | undefined;
  /** Whether it has run as a part of another handler, as a listener does. */
  hasJoined = false;
  readonly #notes = new Map<RehearsalKind, Note>();

  constructor(
    readonly name: string,
    /** Whether it has `@Transactional()`, which no list overrules. */
    readonly isDeclared: boolean,
  ) {}

  get verdict(): Verdict {
    if (this.isDeclared) return 'declared';
    if (this.runs === 0) return 'never-called';
    if (!this.gain) return this.hasJoined ? 'joined' : 'no-gain';
    return this.hasHazard ? 'needs-change' : 'safe';
  }

  get hasHazard(): boolean {
    return [...this.#notes.values()].some(({ isHazard }) => isHazard);
  }

  note(kind: RehearsalKind, evidence: Evidence, { isHazard = false, runs = 1 } = {}): void {
    const known = this.#notes.get(kind);
    const isBetter = !known || (isHazard && !known.isHazard) || (!known.site && (isHazard || !known.isHazard));
    const { statement, site } = isBetter ? evidence : known;
    this.#notes.set(kind, {
      statement,
      site,
      order: known?.order ?? ++notes,
      count: (known?.count ?? 0) + runs,
      isHazard: isHazard || (known ?? ADVICE[kind]).isHazard,
    });
  }

  /** For a suspicion that later runs have disproved. */
  withdraw(kind: RehearsalKind): void {
    this.#notes.delete(kind);
  }

  static findingsOf(records: readonly HandlerRecord[]): RehearsalFinding[] {
    return records
      .flatMap((record) => [...record.#notes].map(([kind, note]) => ({ handler: record.name, kind, note })))
      .sort((one, other) => one.note.order - other.note.order)
      .map(({ handler, kind, note: { isHazard, count, site, statement } }) => {
        const { change, fix } = ADVICE[kind];
        return { handler, kind, isHazard, count, callSite: site?.line ?? handler, statement, change, fix };
      });
  }
}
