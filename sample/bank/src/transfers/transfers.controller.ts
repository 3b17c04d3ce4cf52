import { Body, Controller, Post } from '@nestjs/common';
import { CreateTransferDto } from './create-transfer.dto.js';
import type { Transfer } from './transfer.entity.js';
import { TransfersService } from './transfers.service.js';

@Controller('transfers')
export class TransfersController {
  constructor(private readonly transfers: TransfersService) {}

  @Post()
  create(@Body() body: CreateTransferDto): Promise<Transfer> {
    return this.transfers.create(body);
  }
}
