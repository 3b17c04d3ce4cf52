// The differences that the manual owns up to. `row` is the title of a row in docs/library-differences.md.
//
// `explains` is given the first two events that differ, as `stock` and `ours`, and our events `before` and `after`.
// An event has its `step`, the steps that it is `inside`, and what it `gave` or the code with which it `failed`.
const WRITES = ['insert', 'update', 'delete', 'tag', 'lock row', 'lock for transaction', 'temporary table'];
const SNAPSHOTS = ['REPEATABLE READ', 'SERIALIZABLE'];

const ownTransaction = ({ step, inside }) => [...inside, step].find((it) => it.do === 'transaction');
const isBare = (event) => !ownTransaction(event) && !event.step.steps;
const hasCommitted = (transaction, events) => events.some(({ step, failed }) => step === transaction && !failed);
const changesSession = ({ inside, step }) => [...inside, step].some((it) => it.setting || it.locks);

/** Whether a write or a lock of this event, or of its own transaction, is now part of the request's transaction. */
const isKept = (event, before) =>
  WRITES.includes(event.step.do) && (!ownTransaction(event) || hasCommitted(ownTransaction(event), before));

const hasWritten = ({ before, ours }) =>
  changesSession(ours) || before.some((event) => isKept(event, before) || changesSession(event));

/** On MySQL, a transaction has one snapshot unless it, or the preset for existing applications, asks otherwise. */
function hasSnapshot(it) {
  const { kind, setup, before } = it;
  const levels = before.filter((event) => isKept(event, before)).map((event) => ownTransaction(event)?.isolation);
  return kind === 'mariadb' ? setup === 'forRoot' || hasWritten(it) : levels.some((level) => SNAPSHOTS.includes(level));
}

export const ALLOWED = [
  {
    row: 'A caught failure',
    explains: ({ setup, before, ours }) =>
      setup === 'forRoot' &&
      before.some((event) => event.failed && isBare(event)) &&
      (ours.failed === 'TRANSACTION_ABORTED' || (ours.step.do === 'reply' && !ours.gave)),
  },
  {
    row: 'A caught failure in an own transaction',
    explains: ({ kind, setup, before, ours }) =>
      (setup === 'forRoot' ? ours.failed === 'TRANSACTION_ABORTED' : kind === 'postgres') &&
      before.some((event) => event.failed && event.step.caught && ownTransaction(event) === ownTransaction(ours)),
  },
  {
    row: 'A stricter level, later',
    explains: (it) => it.ours.failed === 'PROPAGATION' && ownTransaction(it.ours)?.isolation && hasWritten(it),
  },
  {
    row: 'One level for the request',
    explains: (it) => it.ours.step.do === 'read news' && !it.ours.failed && hasSnapshot(it),
  },
  {
    row: 'A deferred constraint',
    explains: ({ stock, ours }) => isBare(stock) && stock.step.do === 'tag' && stock.failed && ours.gave === 'done',
  },
  {
    row: 'The root client in an own transaction',
    explains: ({ ours }) =>
      ours.step.do === 'read on the root client' && (!ours.failed || ours.failed === 'TRANSACTION_ABORTED'),
  },
  {
    row: 'A write in a read-only transaction',
    changesNothingElse: ({ ours }) => !ours.step.caught,
    explains: ({ stock, ours }) => ours.step === stock.step && stock.failed && ours.failed === 'READ_ONLY',
  },
];
