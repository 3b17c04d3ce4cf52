import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { afterEach } from '@jest/globals';

const closers = [];

afterEach(() => closers.splice(0).forEach((close) => close()));

/** Calls `listener` with each whole message. A client's first one has no type. */
function onMessages(socket, isClient, listener) {
  let pending = Buffer.alloc(0);
  let typeSize = isClient ? 0 : 1;
  socket.on('data', (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= typeSize + 4 && pending.length >= typeSize + pending.readInt32BE(typeSize)) {
      const message = pending.subarray(0, typeSize + pending.readInt32BE(typeSize));
      pending = pending.subarray(message.length);
      listener(message.toString('latin1', 0, typeSize), message);
      typeSize = 1;
    }
  });
}

/**
 * A loopback stand-in for a pooler in front of a test database, until the test ends. `session(upstream, client)` gives
 * what one connection does with each message `fromClient`, and perhaps `fromServer`.
 */
export async function poolerBefore(url, session) {
  const address = new URL(url);
  const { hostname, port } = address;
  const server = createServer((client) => {
    const upstream = connect(Number(port || 5432), hostname);
    const close = () => [client, upstream].forEach((socket) => socket.destroy());
    closers.push(close);
    for (const socket of [client, upstream]) socket.setNoDelay().on('error', close).on('close', close);
    const { fromClient, fromServer = (_, message) => client.write(message) } = session(upstream, client);
    onMessages(client, true, fromClient);
    onMessages(upstream, false, fromServer);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  closers.push(() => server.close());
  address.host = `127.0.0.1:${server.address().port}`;
  return address.href;
}

/** Like PgCat, it holds extended messages until a Sync or a Flush, and lets a simple query overtake them. */
export async function pgCatBefore(url) {
  const overtaking = [];
  const session = (upstream) => {
    const held = [];
    function fromClient(type, message) {
      if (/[PBDEC]/.test(type)) return held.push(message);
      if (type === 'Q' && held.length > 0) overtaking.push(message.toString('utf8', 5));
      upstream.write(/[SH]/.test(type) ? Buffer.concat([...held.splice(0), message]) : message);
    }
    return { fromClient };
  };
  return { url: await poolerBefore(url, session), overtaking };
}

/**
 * Like PgBouncer with `max_prepared_statements`, it makes up a process id, names each statement after its text, and
 * never closes or parses again one that the server has.
 */
export function trackingPoolerBefore(url) {
  return poolerBefore(url, (upstream, client) => {
    const [byName, byText] = [new Map(), new Map()];
    const send = (type, body) => {
      const message = Buffer.from(`${type}size${body}`, 'latin1');
      message.writeInt32BE(message.length - 1, 1);
      upstream.write(message);
    };
    function fromClient(type, message) {
      const body = message.toString('latin1', 5);
      const [first, second] = body.split('\0', 2);
      if (type === 'P' && first) {
        const rest = body.slice(first.length);
        const isKnown = byText.has(rest);
        if (!isKnown) byText.set(rest, `pooler_${byText.size}`);
        byName.set(first, byText.get(rest));
        // Parsing an empty text gets the client its answer.
        return send('P', isKnown ? '\0\0\0\0' : byText.get(rest) + rest);
      }
      if (type === 'B' && second)
        return send('B', `${first}\0${byName.get(second)}${body.slice(first.length + second.length + 1)}`);
      upstream.write(message);
    }
    function fromServer(type, message) {
      if (type === 'K') message.writeInt32BE(1, 5);
      client.write(message);
    }
    return { fromClient, fromServer };
  });
}
