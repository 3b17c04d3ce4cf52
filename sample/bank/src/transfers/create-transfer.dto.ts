import { IsOptional } from 'class-validator';
import { MAX_AMOUNT } from '../cents.js';
import { IsId, IsLabel, IsWhole } from '../validation.js';

export class CreateTransferDto {
  @IsId()
  from!: number;

  @IsId()
  to!: number;

  @IsWhole(1, MAX_AMOUNT)
  amount!: number;

  @IsOptional()
  @IsLabel()
  reference?: string;
}
