import { type DynamicModule, Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { TransactionalModule } from 'nest-execution/typeorm';
import { AuthGuard } from './auth/auth.guard.js';
import { Sessions } from './auth/sessions.service.js';
import { Note } from './notes/note.entity.js';
import { NotesController } from './notes/notes.controller.js';
import { NotesService } from './notes/notes.service.js';
import { tenancyModule } from './tenancy/tenancy.module.js';
import type { Directory } from './tenancy/tenant-databases.service.js';

@Module({
  imports: [TransactionalModule.forFeature([Note])],
  controllers: [NotesController],
  providers: [NotesService, Sessions, { provide: APP_GUARD, useClass: AuthGuard }],
})
export class AppModule {
  static serving(directory: Directory): DynamicModule {
    return { module: AppModule, imports: [tenancyModule(directory)] };
  }
}
