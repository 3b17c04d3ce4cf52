// Usage: main.js <stock|package>. Runs each case that is posted to it, and answers with what it observed.
import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { observe } from './observe.js';
import { stockSide } from './stock-side.js';

async function main() {
  // On Node 20, how far `enterWith` reaches depends on whether any store was in use before.
  new AsyncLocalStorage().enterWith(true);
  const side = process.argv[2] === 'stock' ? stockSide : await (await import('./package-side.js')).packageSide();
  const server = createServer(async (request, response) => {
    response.end(JSON.stringify(await observe(await json(request), side)));
  });
  server.keepAliveTimeout = 0;
  server.listen(0, '127.0.0.1', () => process.send({ url: `http://127.0.0.1:${server.address().port}` }));
  process.on('disconnect', () => process.exit());
}

void main();
