import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule);
  app.enableShutdownHooks();
  await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
  const url = await app.getUrl();
  console.log(`Try:
  curl ${url}/notes -H 'x-user-id: u1' -H 'content-type: application/json' -d '{"text":"Buy milk"}'
  curl ${url}/notes/9 -X DELETE -H 'x-request-id: my-id'
  curl ${url}/audit`);
}

void main();
