import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { UseExecution } from 'nest-execution';

@Controller()
class AppController {
  @Get()
  @UseExecution('UNIT')
  get() {}
}

const unit = { provide: 'UNIT', useExecution: (next) => next({}) };

/** What each feature adds to the app's imports. Only the one in use is loaded. */
const IMPORTS = {
  async schedule() {
    const { ScheduleModule } = await import('@nestjs/schedule');
    return [ScheduleModule.forRoot()];
  },
  async typeorm() {
    const { TypeOrmModule } = await import('@nestjs/typeorm');
    const { TransactionalModule } = await import('nest-execution/typeorm');
    return [TypeOrmModule.forRoot({ type: 'postgres', url: process.env.DATABASE_URL }), TransactionalModule.forRoot()];
  },
};

export async function start(feature) {
  const features = feature === 'all' ? Object.keys(IMPORTS) : [feature];
  const imports = [];
  for (const name of features) imports.push(...((await IMPORTS[name]?.()) ?? []));

  @Module({ imports, controllers: [AppController], providers: [unit] })
  class AppModule {}

  const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
  if (feature === 'rpc' || feature === 'all') app.connectMicroservice({ options: { host: '127.0.0.1', port: 0 } });
  await app.init();
  await app.close();
}
