import { AccountsController } from './accounts.controller.js';
import { AuditService } from './audit.service.js';
import { JobsController, Worker } from './jobs.controller.js';
import { Feed, PostsController } from './posts.controller.js';

/** `database` provides the tokens, and is all that differs between the runs. */
export function appModule(database) {
  return {
    imports: database.imports,
    controllers: [AccountsController, PostsController, JobsController],
    providers: [...database.providers, AuditService, Feed, Worker],
  };
}
