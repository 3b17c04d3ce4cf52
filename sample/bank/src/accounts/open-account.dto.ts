import { MAX_AMOUNT } from '../cents.js';
import { IsLabel, IsWhole } from '../validation.js';

export class OpenAccountDto {
  @IsLabel()
  owner!: string;

  @IsWhole(0, MAX_AMOUNT)
  deposit!: number;
}
