import { BaseEntity, Column, Entity, ManyToOne, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';

@Entity('account')
export class Account extends BaseEntity {
  @PrimaryGeneratedColumn() id: number;
  @Column({ unique: true }) name: string;
  @Column({ select: false }) password: string;
  @Column({ default: 0 }) failures: number;
  @Column({ default: 0 }) calls: number;
}

@Entity('article')
export class Article {
  @PrimaryGeneratedColumn() id: number;
  @Column({ unique: true }) title: string;
  @Column({ default: '' }) body: string;
  @Column({ name: 'author_id', nullable: true }) authorId: number;
}

@Entity('tag')
export class Tag extends BaseEntity {
  @PrimaryGeneratedColumn() id: number;
  @Column({ unique: true }) name: string;
}

@Entity('attachment')
export class Attachment {
  @PrimaryGeneratedColumn() id: number;
  @Column() content: string;
  @ManyToOne(() => Article, { cascade: true }) article: Article;
}

@Entity('journal')
export class Entry {
  @PrimaryGeneratedColumn() id: number;
  @Column() kind: string;
  @Column() detail: string;
}

@Entity('visitor')
export class Visitor {
  @PrimaryColumn() id: string;
  @Column('text') data: string;
}

export const entities = [Account, Article, Tag, Attachment, Entry, Visitor];
