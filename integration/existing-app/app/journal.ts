// All that keeps a record from outside the handlers.
import { Catch, HttpException, Injectable } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { InjectRepository } from '@nestjs/typeorm';
import { catchError, tap } from 'rxjs';
import { DataSource, Repository } from 'typeorm';
import { Article, Entry } from './entities.js';

const requestOf = (host) => (host.getType() === 'http' ? host.switchToHttp().getRequest() : undefined);

@Injectable()
export class VisitMiddleware {
  constructor(@InjectRepository(Entry) private readonly journal: Repository<Entry>) {}

  async use(request, _response, next) {
    await this.journal.insert({ kind: 'middleware', detail: request.originalUrl });
    next();
  }
}

@Injectable()
export class AuditInterceptor {
  constructor(@InjectRepository(Entry) private readonly journal: Repository<Entry>) {}

  intercept(context, next) {
    const detail = requestOf(context)?.originalUrl;
    if (!detail) return next.handle();
    return next.handle().pipe(
      tap(() => void this.journal.save({ kind: 'success', detail })),
      catchError(async (error) => {
        if (error instanceof HttpException) await this.journal.save({ kind: `status ${error.getStatus()}`, detail });
        throw error;
      }),
    );
  }
}

@Catch()
export class JournalFilter extends BaseExceptionFilter {
  constructor(
    adapter,
    private readonly journal: Repository<Entry>,
  ) {
    super(adapter);
  }

  async catch(error, host) {
    const detail = requestOf(host)?.originalUrl;
    if (!detail) return error;
    await this.journal.save({ kind: 'filter', detail });
    void this.journal.save({ kind: 'filter, not awaited', detail });
    super.catch(error, host);
  }
}

@Injectable()
export class ArticleSubscriber {
  constructor(dataSource: DataSource) {
    dataSource.subscribers.push(this);
  }

  listenTo() {
    return Article;
  }

  async afterInsert({ manager, entity }) {
    await manager.save(Entry, { kind: 'subscriber', detail: entity.title });
  }
}
