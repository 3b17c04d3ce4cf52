import { Column, Entity, Index, PrimaryGeneratedColumn } from 'typeorm';
import { CENTS } from '../cents.js';

/** One change of one balance. An account's entries add up to its balance. */
@Entity('bank_ledger_entry')
export class LedgerEntry {
  @PrimaryGeneratedColumn()
  id!: number;

  @Index()
  @Column('integer')
  accountId!: number;

  @Column(CENTS)
  amount!: number;

  /** Null for an opening deposit. */
  @Column('integer', { nullable: true })
  transferId!: number | null;

  @Column('text', { nullable: true })
  callerAddress!: string | null;
}
