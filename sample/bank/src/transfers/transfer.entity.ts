import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { CENTS } from '../cents.js';

@Entity('bank_transfer')
export class Transfer {
  @PrimaryGeneratedColumn()
  id!: number;

  /** Chosen by the caller, so that a transfer whose reply was lost can be sent again without moving money twice. */
  @Column('text', { unique: true, nullable: true })
  reference!: string | null;

  @Column('integer')
  from!: number;

  @Column('integer')
  to!: number;

  @Column(CENTS)
  amount!: number;
}
