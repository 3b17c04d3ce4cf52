import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';

@Entity('shop_order')
export class Order {
  @PrimaryGeneratedColumn('uuid')
  id!: string;

  @Column('text')
  item!: string;

  @Column('int')
  quantity!: number;

  @Column('text')
  status!: 'PLACED' | 'SHIPPED';
}
