import { Column, Entity, PrimaryColumn } from 'typeorm';

/** The database fills in `id` and `tenant`. */
@Entity('tenants_note')
export class Note {
  @PrimaryColumn('uuid', { default: () => 'gen_random_uuid()' }) id!: string;
  @Column('text', { default: () => `current_setting('app.tenant')` }) tenant!: string;
  @Column('text') text!: string;
}
