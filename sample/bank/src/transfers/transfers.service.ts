import { BadRequestException, ConflictException, Injectable } from '@nestjs/common';
import { InjectTransactionalRepository } from 'nest-execution/typeorm';
import { QueryFailedError, Repository } from 'typeorm';
import { AccountsService } from '../accounts/accounts.service.js';
import type { CreateTransferDto } from './create-transfer.dto.js';
import { Transfer } from './transfer.entity.js';

const UNIQUE_VIOLATION = '23505';

@Injectable()
export class TransfersService {
  constructor(
    @InjectTransactionalRepository(Transfer) private readonly transfers: Repository<Transfer>,
    private readonly accounts: AccountsService,
  ) {}

  /** Five writes across three services. If the credit is refused, the debit before it is undone with the rest. */
  async create(order: CreateTransferDto): Promise<Transfer> {
    if (order.from === order.to) throw new BadRequestException('A transfer needs two different accounts.');
    const [source, target] = await this.accounts.lock(order.from, order.to);
    const transfer = await this.store(order);
    await this.accounts.post(source, -order.amount, transfer.id);
    await this.accounts.post(target, order.amount, transfer.id);
    return transfer;
  }

  private async store({ from, to, amount, reference }: CreateTransferDto): Promise<Transfer> {
    try {
      return await this.transfers.save({ from, to, amount, reference: reference ?? null });
    } catch (error) {
      const isRepeat = error instanceof QueryFailedError && error.driverError.code === UNIQUE_VIOLATION;
      throw isRepeat ? new ConflictException('A transfer with this reference was already made.') : error;
    }
  }
}
