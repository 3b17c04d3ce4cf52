import type { Account } from './accounts/account.entity.js';
import type { LedgerEntry } from './ledger/ledger-entry.entity.js';

const DEPOSIT = 100_000;
const CONCURRENT = 200;
const url = `http://127.0.0.1:${process.env.PORT ?? 3000}`;

/** What each account should hold, going by the replies alone. */
const expected = new Map<number, number>();

function send(path: string, body?: object): Promise<Response> {
  const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
  return fetch(url + path, body && post);
}

async function call<T>(path: string, body?: object): Promise<T> {
  const response = await send(path, body);
  if (!response.ok) throw new Error(`${path} answered ${response.status}: ${await response.text()}`);
  return (await response.json()) as T;
}

function check(holds: boolean, problem: string): void {
  if (holds) return;
  console.error(`  FAILED: ${problem}`);
  process.exitCode = 1;
}

async function open(owner: string): Promise<number> {
  const { id } = await call<Account>('/accounts', { owner, deposit: DEPOSIT });
  expected.set(id, DEPOSIT);
  return id;
}

async function transfer(from: number, to: number, amount: number): Promise<{ status: number; text: string }> {
  const response = await send('/transfers', { from, to, amount });
  if (response.ok) expected.set(from, expected.get(from)! - amount).set(to, expected.get(to)! + amount);
  return { status: response.status, text: await response.text() };
}

async function readBalances(): Promise<void> {
  const lines: string[] = [];
  let total = 0;
  for (const [id, amount] of expected) {
    const { owner, balance } = await call<Account>(`/accounts/${id}`);
    const entries = await call<LedgerEntry[]>(`/accounts/${id}/ledger`);
    const booked = entries.reduce((sum, entry) => sum + entry.amount, 0);
    check(balance === amount, `${owner} holds ${balance}, but the replies add up to ${amount}`);
    check(balance === booked, `${owner} holds ${balance}, but its ledger adds up to ${booked}`);
    lines.push(`${owner} ${balance}`);
    total += balance;
  }
  console.log(`  balances: ${lines.join(', ')}; total ${total}`);
  check(total === DEPOSIT * expected.size, 'money was made or lost');
}

console.log('Four accounts, one of them frozen');
const active = [await open('checking'), await open('savings'), await open('travel')];
const frozen = await open('dormant');
await call(`/accounts/${frozen}/freeze`, {});
await readBalances();

console.log('A transfer of 2500 from checking to savings');
const good = await transfer(active[0], active[1], 2500);
console.log(`  reply: ${good.status} ${good.text}`);
check(good.status === 201, 'the transfer was refused');
await readBalances();

console.log('A transfer that fails halfway: checking is debited, then the frozen account refuses the credit');
const bad = await transfer(active[0], frozen, 7000);
console.log(`  reply: ${bad.status} ${bad.text}`);
check(bad.status === 409, 'the frozen account did not refuse');
await readBalances();

console.log(`${CONCURRENT} transfers at once, in both directions; every tenth goes to the frozen account`);
const replies = await Promise.all(
  Array.from({ length: CONCURRENT }, (_, n) =>
    transfer(active[n % 3], n % 10 === 0 ? frozen : active[(n + 1 + (n % 2)) % 3], 100 + n),
  ),
);
const count = (status: number): number => replies.filter((reply) => reply.status === status).length;
console.log(`  replies: ${count(201)} made, ${count(409)} refused`);
check(count(201) === CONCURRENT * 0.9 && count(409) === CONCURRENT * 0.1, 'some transfers got the wrong reply');
await readBalances();

console.log(process.exitCode ? 'The demo failed.' : 'No money was made or lost.');
