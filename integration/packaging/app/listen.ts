import type { Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';

export async function listen(module: Type): Promise<void> {
  const app = await NestFactory.create(module, { logger: ['error', 'warn'] });
  await app.listen(0, '127.0.0.1');
  console.log(`Listening at ${await app.getUrl()}`);
}
