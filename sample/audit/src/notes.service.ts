import { Injectable, NotFoundException } from '@nestjs/common';
import { InjectLive } from 'nest-execution';
import { AuditTrail } from './audit-trail.provider.js';
import { RequestLogger } from './request.logger.js';

/** A singleton: the live handle finds the trail of whichever request is calling. */
@Injectable()
export class NotesService {
  readonly #notes = new Map<number, string>();
  #lastId = 0;

  constructor(
    @InjectLive(AuditTrail) private readonly trail: AuditTrail,
    private readonly logger: RequestLogger,
  ) {}

  create(text: string): { id: number; text: string } {
    const id = ++this.#lastId;
    this.logger.log(`Creating note ${id}`);
    this.#notes.set(id, text);
    this.trail.note(`created note ${id}`);
    return { id, text };
  }

  remove(id: number): void {
    if (!this.#notes.delete(id)) throw new NotFoundException(`There is no note ${id}`);
    this.trail.note(`removed note ${id}`);
  }
}
