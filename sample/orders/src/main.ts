import { NestFactory } from '@nestjs/core';
import { OrdersModule } from './orders.module.js';
import { redisProblem } from './redis-problem.js';

const problem = await redisProblem(process.env.REDIS_URL);
if (problem) {
  console.error(problem);
  process.exit(1);
}

const app = await NestFactory.create(OrdersModule, { logger: ['fatal', 'error', 'warn'] });
app.enableShutdownHooks();
await app.listen(process.env.PORT ?? 3000, '127.0.0.1');

const url = `${await app.getUrl()}/graphql`;
const ask = (query: string): string =>
  `curl ${url} -H 'content-type: application/json' -d '${JSON.stringify({ query })}'`;

console.log(`
The shop is at ${url}. Ctrl-C stops it.

Place two orders. The second asks for too much, and fails after its row was written:
  ${ask('mutation { a: placeOrder(item: "tea", quantity: 2) { status } b: placeOrder(item: "tea", quantity: 50) { status } }')}

See that a job has shipped the first, and that the second left no trace:
  ${ask('{ orders { item quantity status } stock { item available reserved } }')}
`);
