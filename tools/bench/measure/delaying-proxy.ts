import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type NetConnectOpts, type Socket } from 'node:net';

/** Long beside the time that an app needs to send what it sends side by side. */
const DELAY = 40;

/**
 * Stands between an app and PostgreSQL. While it counts, it holds back what the app sends, and lets all that has
 * gathered go at once. So statements that wait for one another count once each, and those sent side by side once in all.
 */
export async function delayingProxy(url: string) {
  const address = new URL(url);
  const target: NetConnectOpts = { host: address.hostname, port: Number(address.port || 5432) };
  const sockets = new Set<Socket>();
  const held: (() => void)[] = [];
  let trips: number | undefined;

  function forward(send: () => void): void {
    if (trips === undefined && held.length === 0) return send();
    if (held.push(send) > 1) return;
    if (trips !== undefined) trips++;
    setTimeout(() => held.splice(0).forEach((release) => release()), DELAY);
  }

  const server = createServer({ noDelay: true }, (app) => {
    const database = connect({ ...target, noDelay: true });
    app.on('data', (chunk) => forward(() => database.write(chunk)));
    database.pipe(app);
    for (const socket of [app, database]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => [app, database].forEach((end) => end.destroy()));
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  address.host = `127.0.0.1:${(server.address() as AddressInfo).port}`;

  return {
    url: address.href,
    /** The number of round trips, one after another, that `work` waited for. */
    async count(work: () => Promise<unknown>): Promise<number> {
      trips = 0;
      try {
        await work();
        return trips;
      } finally {
        trips = undefined;
      }
    },
    close(): void {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
