import { Check, Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { CENTS } from '../cents.js';

@Entity('bank_account')
@Check('balance >= 0')
export class Account {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column('text')
  owner!: string;

  @Column(CENTS)
  balance!: number;

  @Column('boolean', { default: false })
  frozen!: boolean;
}
