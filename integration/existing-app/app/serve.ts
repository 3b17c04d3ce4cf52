import { ApolloDriver } from '@nestjs/apollo';
import { CacheModule } from '@nestjs/cache-manager';
import { Module } from '@nestjs/common';
import { APP_INTERCEPTOR, NestFactory } from '@nestjs/core';
import { EventEmitterModule } from '@nestjs/event-emitter';
import { GraphQLModule } from '@nestjs/graphql';
import { PassportModule } from '@nestjs/passport';
import { getRepositoryToken, TypeOrmModule } from '@nestjs/typeorm';
import session from 'express-session';
import passport from 'passport';
import { ArticlesController } from './articles.controller.js';
import { ArticlesResolver, context, typeDefs } from './articles.resolver.js';
import { ArticleRepository, ArticlesService } from './articles.service.js';
import { AccountSerializer, AuthController, LocalStrategy, SessionStore } from './auth.js';
import { entities, Entry } from './entities.js';
import { ArticleSubscriber, AuditInterceptor, JournalFilter, VisitMiddleware } from './journal.js';
import { AnnouncementListener } from './mail.js';

@Module({
  imports: [TypeOrmModule.forFeature(entities), PassportModule.register({ session: true })],
  controllers: [AuthController],
  providers: [LocalStrategy, AccountSerializer, SessionStore],
})
class AuthModule {}

@Module({
  imports: [TypeOrmModule.forFeature(entities), CacheModule.register({ ttl: 600_000 })],
  controllers: [ArticlesController],
  providers: [ArticleRepository, ArticlesService, ArticlesResolver, ArticleSubscriber, AnnouncementListener],
})
class ArticlesModule {}

/** `added` goes into the imports of the root module, and is all that differs between the runs. */
export async function serve(added) {
  const database = JSON.parse(process.env.DATABASE);

  @Module({
    imports: [
      TypeOrmModule.forRoot({ ...database, entities, synchronize: true, cache: true, poolSize: 4 }),
      ...added,
      TypeOrmModule.forFeature([Entry]),
      EventEmitterModule.forRoot(),
      GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, context, playground: false }),
      AuthModule,
      ArticlesModule,
    ],
    providers: [{ provide: APP_INTERCEPTOR, useClass: AuditInterceptor }],
  })
  class AppModule {
    configure(consumer) {
      consumer.apply(VisitMiddleware).forRoutes(ArticlesController);
    }
  }

  const app = await NestFactory.create(AppModule, { logger: ['error'], abortOnError: false });
  app.use(session({ secret: 'spec', resave: false, saveUninitialized: false, store: app.get(SessionStore) }));
  app.use(passport.session());
  app.useGlobalFilters(new JournalFilter(app.getHttpAdapter(), app.get(getRepositoryToken(Entry))));
  return app;
}
