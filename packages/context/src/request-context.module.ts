import { type DynamicModule, Inject, Module, type NestModule, Optional } from '@nestjs/common';
import { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { type AsyncOptions, neverDecorated, Shared } from '../../common/src/index.js';
import { ContextOptionsError } from './context.errors.js';
import { ContextEntries } from './entry/context-entries.service.js';
import type { RequestContextOptions } from './options/request-context-options.interface.js';
import { bindContext, RequestContext } from './request-context.js';
import type { ContextOwner } from './store/context-state.js';

const OPTIONS = Symbol.for('nest-execution.context-options');
const OWNER = Symbol.for('nest-execution.context-owner');

/** Opens a `RequestContext` for every request, message, job and runner call. Import it once; it is global. */
@Shared('RequestContextModule')
@Module({})
export class RequestContextModule implements NestModule {
  /** Turns the context on. */
  static forRoot(options: RequestContextOptions = {}): DynamicModule {
    return RequestContextModule.forRootAsync({ useFactory: () => options });
  }

  /** Turns the context on, with options made by a factory. What the factory injects may itself inject the context. */
  static forRootAsync({ imports, inject, useFactory }: AsyncOptions<RequestContextOptions>): DynamicModule {
    if (typeof useFactory !== 'function') {
      throw new ContextOptionsError('forRootAsync() has no useFactory', 'Give it a function that returns the options.');
    }
    return {
      module: RequestContextModule,
      global: true,
      imports: imports ?? [],
      providers: [
        { provide: OPTIONS, inject, useFactory },
        { provide: OWNER, useFactory: (): ContextOwner => neverDecorated({}) },
        { provide: RequestContext, inject: [OWNER], useFactory: (owner: ContextOwner) => bindContext({ owner }) },
        {
          provide: ContextEntries,
          inject: [OWNER, OPTIONS, HttpAdapterHost, ModulesContainer],
          useFactory: (...args: ConstructorParameters<typeof ContextEntries>) => new ContextEntries(...args),
        },
      ],
      exports: [RequestContext],
    };
  }

  readonly #entries: ContextEntries;

  constructor(@Optional() @Inject(ContextEntries) entries?: object) {
    if (!entries) {
      throw new ContextOptionsError('it is imported without options', 'Import RequestContextModule.forRoot() instead.');
    }
    this.#entries = entries as ContextEntries;
  }

  /** Called by Nest. Covers an HTTP adapter that Nest did not announce, such as a testing module's second one. */
  configure(): void {
    this.#entries.installHttp();
  }
}
