import { BadRequestException, Body, Controller, Delete, Param, ParseIntPipe, Post } from '@nestjs/common';
import { NotesService } from './notes.service.js';

/** Audited without a line of its own, because its service reaches the trail. */
@Controller('notes')
export class NotesController {
  constructor(private readonly notes: NotesService) {}

  @Post()
  create(@Body('text') text: unknown): { id: number; text: string } {
    if (typeof text !== 'string') throw new BadRequestException('Send a JSON body with a "text" string');
    return this.notes.create(text);
  }

  @Delete(':id')
  remove(@Param('id', ParseIntPipe) id: number): void {
    this.notes.remove(id);
  }
}
