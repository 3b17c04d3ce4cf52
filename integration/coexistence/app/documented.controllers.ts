import { Body, Controller, HttpCode, Inject, Param, Put, Query } from '@nestjs/common';
import { ApiOkResponse, ApiOperation, ApiProperty, ApiTags } from '@nestjs/swagger';
import { RunInExecution, UseExecution } from 'nest-execution';

class Note {
  @ApiProperty({ example: 'Buy milk' })
  text: string;
}

function documented(path, decorate = () => {}) {
  @ApiTags('notes')
  @Controller(path)
  class NotesController {
    @decorate
    @Put(':id')
    @HttpCode(200)
    @ApiOperation({ operationId: 'replace', summary: 'Replaces a note' })
    @ApiOkResponse({ type: Note })
    replace(@Param('id') id: number, @Query('draft') draft: boolean, @Body() note: Note) {
      return note;
    }
  }
  return NotesController;
}

const PerExecution = documented('per-execution');
Inject('UNIT')(PerExecution.prototype, 'unit');

/** The same route, on Nest's own path and in each way of getting a plan or a wrapper. */
export const documentedControllers = [
  documented('stock'),
  PerExecution,
  documented('named', UseExecution('UNIT')),
  documented('wrapped', RunInExecution()),
];
