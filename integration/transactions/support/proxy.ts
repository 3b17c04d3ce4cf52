import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { afterEach } from '@jest/globals';

const servers = [];

afterEach(() => servers.splice(0).forEach((close) => close()));

/**
 * A loopback proxy to a test database, until the test ends. `cutAt(text, how)` breaks the next connection that sends
 * `text`: `before` the database gets it, `after` it has answered, or by going `silent`. `garble(text)` makes the
 * next such text unreadable to the database, and `sent` has what the clients have written, one packet each.
 */
export async function proxyTo(url) {
  const target = new URL(url);
  const sockets = new Set();
  const sent = [];
  let trap;
  let garbled;
  let refusing = false;

  const server = createServer((client) => {
    if (refusing) return client.resetAndDestroy();
    const upstream = connect(
      Number(target.port || (target.protocol.startsWith('postgres') ? 5432 : 3306)),
      target.hostname,
    );
    let sprung;
    for (const socket of [client, upstream]) {
      sockets.add(socket.setNoDelay());
      socket.on('error', () => {});
      socket.on('close', () => [client, upstream].forEach((end) => (sockets.delete(end), end.destroy())));
    }
    client.on('data', (chunk) => {
      // Query builders write their keywords in lower case.
      sent.push(chunk.toString('latin1').replaceAll('insert into', 'INSERT INTO'));
      if (garbled && chunk.includes(garbled)) {
        chunk.write('?'.repeat(garbled.length), chunk.indexOf(garbled));
        garbled = undefined;
      }
      if (trap && sent.at(-1).includes(trap.text)) [sprung, trap] = [trap.how, undefined];
      if (sprung === 'before') client.destroy();
      else if (sprung !== 'silent') upstream.write(chunk);
    });
    upstream.on('data', (chunk) => (sprung === 'after' ? client.resetAndDestroy() : client.write(chunk)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const cutAll = () => sockets.forEach((socket) => socket.destroy());
  servers.push(() => (server.close(), cutAll()));
  const address = new URL(url);
  address.host = `127.0.0.1:${server.address().port}`;
  return {
    url: address.href,
    sent,
    garble: (text) => (garbled = text),
    cutAll,
    cutAt: (text, how) => (trap = { text, how }),
    refuse: (value) => (refusing = value),
  };
}
