import { BadRequestException, Body, Controller, Delete, Get, Param, ParseUUIDPipe, Post } from '@nestjs/common';
import type { Note } from './note.entity.js';
import { NotesService } from './notes.service.js';

const LINE = /^\P{Cc}{1,200}$/u;

@Controller('notes')
export class NotesController {
  constructor(private readonly notes: NotesService) {}

  @Post()
  create(@Body('text') text: unknown): Promise<Note> {
    if (typeof text === 'string' && LINE.test(text)) return this.notes.create(text);
    throw new BadRequestException('Send a JSON body whose "text" has 1 to 200 printable characters.');
  }

  @Get()
  list(): Promise<Note[]> {
    return this.notes.list();
  }

  @Delete(':id')
  remove(@Param('id', ParseUUIDPipe) id: string): Promise<void> {
    return this.notes.remove(id);
  }
}
