import { TypeOrmModule } from '@nestjs/typeorm';

/** Shorter than the sample's, so that an exhausted pool gives up sooner. */
export const acquireTimeout = 2500;

export const typeOrmRoot = () =>
  TypeOrmModule.forRoot({ type: 'postgres', url: process.env.DATABASE_URL, autoLoadEntities: true, synchronize: true });
