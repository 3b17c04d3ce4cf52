import type { ModuleMetadata, Provider } from '@nestjs/common';
import type { ExecutionProvider } from './execution-provider.js';

/** Nest's module metadata, with execution providers allowed. */
export interface ExecutionModuleMetadata extends Omit<ModuleMetadata, 'providers' | 'exports'> {
  providers?: (Provider | ExecutionProvider)[];
  exports?: (NonNullable<ModuleMetadata['exports']>[number] | ExecutionProvider)[];
}

// `any[]` keeps the list assignable to Nest's own, which `DynamicModule` must extend; `T` still checks each entry.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
type Widened<T> = any[] & NonNullable<T>;

// Nest's `Provider` is a type alias and cannot be extended, so the places that take it are.
declare module '@nestjs/common' {
  function Module(metadata: ExecutionModuleMetadata): ClassDecorator;

  interface DynamicModule {
    providers?: Widened<ExecutionModuleMetadata['providers']>;
    exports?: Widened<ExecutionModuleMetadata['exports']>;
  }
}
