import { CacheModule } from '@nestjs/cache-manager';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { ThrottlerModule } from '@nestjs/throttler';
import { RequestContextModule } from 'nest-execution/context';
import { ClsModule } from 'nestjs-cls';
import { CachedController } from './cached.controller.js';
import { ClsController, Visitor } from './cls.controller.js';
import { documentedControllers } from './documented.controllers.js';
import { ReportController } from './report.controller.js';
import { ThrottledController } from './throttled.controller.js';
import { TracedController } from './traced.controller.js';
import { unit } from './unit.js';

const clsMount = process.env.CLS_MOUNT ?? 'middleware';

function setup(cls, source) {
  const request = clsMount === 'middleware' ? source : source.switchToHttp().getRequest();
  cls.set('user', request.headers['x-user']);
}

@Module({
  imports: [
    RequestContextModule.forRoot(),
    ClsModule.forRoot({ global: true, [clsMount]: { mount: true, setup } }),
    ClsModule.forFeature(Visitor),
    ThrottlerModule.forRoot([{ limit: 1, ttl: 600_000 }]),
    CacheModule.register({ ttl: 600_000 }),
  ],
  providers: [unit],
  controllers: [
    CachedController,
    ClsController,
    ReportController,
    ThrottledController,
    TracedController,
    ...documentedControllers,
  ],
})
class AppModule {}

export async function serve() {
  const app = await NestFactory.create(AppModule, { logger: ['error'], abortOnError: false });
  SwaggerModule.setup('api', app, SwaggerModule.createDocument(app, new DocumentBuilder().build()));
  await app.listen(0, '127.0.0.1');
  return app.getUrl();
}
