import { Check, Column, Entity, PrimaryColumn } from 'typeorm';

@Entity('shop_stock')
@Check('available >= 0 AND reserved >= 0')
export class Stock {
  @PrimaryColumn('text')
  item!: string;

  @Column('int')
  available!: number;

  /** Ordered and not yet shipped. */
  @Column('int', { default: 0 })
  reserved!: number;
}
