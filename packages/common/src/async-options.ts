import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';

/** The argument of a `forRootAsync`: a factory that makes the options of `forRoot`. */
export interface AsyncOptions<T> {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: FactoryProvider<T>['useFactory'];
}
