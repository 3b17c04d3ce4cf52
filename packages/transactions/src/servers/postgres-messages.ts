// The few messages of PostgreSQL's extended protocol that are written beside node-postgres.

function message(type: string, body: string | Buffer): Buffer {
  const size = Buffer.byteLength(body);
  const encoded = Buffer.allocUnsafe(5 + size);
  encoded.write(type);
  encoded.writeInt32BE(4 + size, 1);
  if (typeof body === 'string') encoded.write(body, 5);
  else body.copy(encoded, 5);
  return encoded;
}

function bind(portal: string, statement: string, values: readonly string[]): Buffer {
  const head = portal.length + statement.length + 6;
  // The zeros end the two names, and ask for text in both directions.
  const body = Buffer.alloc(values.reduce((size, value) => size + 4 + Buffer.byteLength(value), head + 2));
  body.write(`${portal}\0${statement}`);
  let at = body.writeUInt16BE(values.length, head - 2);
  for (const value of values) {
    const size = body.write(value, at + 4);
    at = body.writeInt32BE(size, at) + size;
  }
  return message('B', body);
}

export const SYNC = message('S', '');

/**
 * Parse, Bind and Execute for one statement, and no Sync. With a `name` it leaves the unnamed statement and portal
 * alone, and closes its own.
 */
export function encodeStatement(sql: string, values: readonly string[] = [], name = ''): Buffer {
  const messages = [message('P', `${name}\0${sql}\0\0\0`), bind(name, name, values), message('E', `${name}\0\0\0\0\0`)];
  if (name) messages.push(message('C', `P${name}\0`), message('C', `S${name}\0`));
  return Buffer.concat(messages);
}
