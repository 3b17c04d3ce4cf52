// Serves the bank of this folder that CHAOS_BANK names.
import 'nest-execution';
import { NestFactory } from '@nestjs/core';

class BankModule {}

const { bank } = await import(`./${process.env.CHAOS_BANK}.js`);
const app = await NestFactory.create({ module: BankModule, ...bank }, { logger: ['fatal', 'error', 'warn'] });
await app.listen(process.env.PORT!, '127.0.0.1');
