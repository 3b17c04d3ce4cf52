import { lockLibrariesOfApp } from '../../lock-libraries.js';
import { ADVICE, type RehearsalFinding } from './findings.js';
import { HandlerRecord, type Verdict } from './handler-record.js';

const UNSEEN =
  'A rehearsal sees only what the traffic did. It cannot see a branch that never ran, a race that never happened ' +
  '(a lock of your own may show only when two requests want it at once), what a trigger or a database function ' +
  'writes, or what another process does with the rows. Read a handler before you list it.';

const MENDING =
  'Transactions.lock() and onCommit() need a transaction, so put @Transactional() on the method that calls them. List ' +
  'or decorate the handler too if it writes outside that method, or can throw after it. Only the decorator also ' +
  'applies during a later rehearsal.';

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function recommendedOf(records: readonly HandlerRecord[]): string[] {
  return records
    .filter(({ verdict }) => verdict === 'safe')
    .map(({ name }) => name)
    .sort();
}

/** What a person needs to know of one data source. */
export function summaryOf(dataSource: string, records: readonly HandlerRecord[]): string {
  const runs = records.reduce((sum, record) => sum + record.runs, 0);
  const findings = HandlerRecord.findingsOf(records);
  const libraries = lockLibrariesOfApp();

  function section(verdict: Verdict, title: string, describe: (record: HandlerRecord) => string): string[] {
    const members = records.filter((record) => record.verdict === verdict);
    const lines = members.map((record) => `  ${describe(record)}`).sort();
    return members.length === 0 ? [] : [[`${title} (${members.length}):`, ...lines].join('\n')];
  }

  function withHazards({ name, runs }: HandlerRecord): string {
    const kinds = findings.filter(({ handler, isHazard }) => handler === name && isHazard).map(({ kind }) => kind);
    return `${name}, ${counted(runs, 'run')}${kinds.length > 0 ? `: ${kinds.join(', ')}` : ''}`;
  }

  const list = recommendedOf(records).map((name) => `\n    '${name}',`);
  return [
    `The rehearsal watched ${counted(runs, 'run')} of handlers on the data source "${dataSource}", and has ${counted(findings.length, 'finding')}.`,
    ...section('safe', 'These gain, and showed no hazard', (record) => `${withHazards(record)}: ${record.gain}`),
    ...section('needs-change', 'These gain, but need a change first', withHazards),
    ...section(
      'no-gain',
      'These gain nothing, as they read, or write once, or write in one transaction already',
      withHazards,
    ),
    ...section('joined', 'These run inside their callers, and share their transactions', withHazards),
    ...section('declared', 'These have @Transactional(), and need no place in the list', withHazards),
    ...section('never-called', 'These were never called', ({ name }) => name),
    ...details(findings),
    ...(records.some(({ hasHazard }) => hasHazard) ? [MENDING] : []),
    libraries.length === 0 ? UNSEEN : `${UNSEEN} Look for each use of ${libraries.join(' and ')}.`,
    `In forExistingApp(), replace rehearse: true with:\n  handlers: [${list.join('')}${list.length > 0 ? '\n  ' : ''}],`,
  ].join('\n\n');
}

function details(findings: readonly RehearsalFinding[]): string[] {
  return Object.entries(ADVICE).flatMap(([kind, advice]) => {
    const lines = findings
      .filter((finding) => finding.kind === kind)
      .map(({ handler, count, statement, callSite, isHazard }) => {
        const mark = isHazard && !advice.isHazard ? ' (a hazard)' : '';
        return `  ${handler}, ${counted(count, 'time')}${mark}: ${statement}\n    at ${callSite}`;
      });
    return lines.length === 0 ? [] : [`${kind}: ${advice.change}\n${lines.join('\n')}\n  Fix: ${advice.fix}`];
  });
}
