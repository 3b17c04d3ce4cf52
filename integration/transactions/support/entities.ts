import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity('item')
export class Item {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) amount: number;
}

export const ITEM_TABLE = 'CREATE TABLE item (id int PRIMARY KEY, amount int NOT NULL DEFAULT 0)';
