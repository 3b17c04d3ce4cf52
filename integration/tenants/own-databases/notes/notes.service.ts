import { Injectable, NotFoundException } from '@nestjs/common';
import { InjectTransactionalRepository } from 'nest-execution/typeorm';
import type { Repository } from 'typeorm';
import { Note } from './note.entity.js';

/** A singleton that knows nothing of tenants. */
@Injectable()
export class NotesService {
  constructor(@InjectTransactionalRepository(Note) private readonly notes: Repository<Note>) {}

  create(text: string): Promise<Note> {
    return this.notes.save({ text });
  }

  list(): Promise<Note[]> {
    return this.notes.find({ order: { text: 'ASC' } });
  }

  async remove(id: string): Promise<void> {
    const { affected } = await this.notes.delete({ id });
    if (affected === 0) throw new NotFoundException(`There is no note ${id}.`);
  }
}
