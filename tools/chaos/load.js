import { setTimeout as sleep } from 'node:timers/promises';

const ACCOUNTS = 40;
const FROZEN = 4;
const DEPOSIT = 10_000;
const CLIENTS = 48;
const REPLY_LIMIT = 30_000;

const pick = (count) => Math.floor(Math.random() * count);

function post(url, body, signal) {
  const headers = { 'content-type': 'application/json' };
  return fetch(url, { method: 'POST', headers, body: JSON.stringify(body), signal });
}

/** Clients that send random transfers to the banks and remember each reply. Some transfers fail halfway by design. */
export class Load {
  deposited = ACCOUNTS * DEPOSIT;
  /** The references of the transfers, by what the client learned. */
  outcomes = { acknowledged: [], refused: [], failed: [], dropped: [], unreachable: [], hung: [] };
  /** Error replies that said more than Nest's stock text. */
  leaks = [];
  #banks;
  #accounts = [];
  #inFlight = new Set();
  #clients = [];
  #sent = 0;
  #isStopping = false;

  constructor(banks) {
    this.#banks = banks;
  }

  async start() {
    const { url } = this.#banks[0];
    for (let n = 0; n < ACCOUNTS; n++) {
      const { id } = await (await post(`${url}/accounts`, { owner: `account ${n}`, deposit: DEPOSIT })).json();
      if (n < FROZEN) await post(`${url}/accounts/${id}/freeze`, {});
      this.#accounts.push(id);
    }
    this.#clients = Array.from({ length: CLIENTS }, (_, n) => this.#client(this.#banks[n % this.#banks.length]));
  }

  async stop() {
    this.#isStopping = true;
    await Promise.all(this.#clients);
  }

  /** Closes the socket of every request that awaits its reply, and gives their number. */
  dropClients() {
    const requests = [...this.#inFlight];
    for (const request of requests) request.abort('dropped');
    return requests.length;
  }

  /** Sends one transfer that has no reason to fail: the account that `richest` names gives a cent to another. */
  sendGood(bank, richest) {
    const to = this.#accounts.findLast((id) => id !== richest);
    return this.#send(bank, { from: richest, to, amount: 1 });
  }

  async #client(bank) {
    while (!this.#isStopping) {
      const from = pick(ACCOUNTS);
      const to = (from + 1 + pick(ACCOUNTS - 1)) % ACCOUNTS;
      const order = { from: this.#accounts[from], to: this.#accounts[to], amount: 1 + pick(2000) };
      const outcome = await this.#send(bank, order);
      if (outcome === 'unreachable' || outcome === 'failed') await sleep(100);
    }
  }

  async #send(bank, order) {
    const reference = `transfer ${++this.#sent}`;
    const request = new AbortController();
    const timer = setTimeout(() => request.abort('hung'), REPLY_LIMIT);
    this.#inFlight.add(request);
    const outcome = await post(`${bank.url}/transfers`, { ...order, reference }, request.signal)
      .then((response) => this.#classify(response))
      .catch(() => request.signal.reason ?? 'unreachable');
    clearTimeout(timer);
    this.#inFlight.delete(request);
    this.outcomes[outcome].push(reference);
    return outcome;
  }

  async #classify(response) {
    const { message } = await response.json();
    if (response.ok) return 'acknowledged';
    if (response.status < 500) return 'refused';
    if (message !== 'Internal server error') this.leaks.push(message);
    return 'failed';
  }
}
