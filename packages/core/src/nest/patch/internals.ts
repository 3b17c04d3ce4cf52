// The parts of Nest's internal objects that this folder touches, as they are in every supported release.
import type { ExecutionContext, Scope, Type } from '@nestjs/common';
import type { ContextId } from '@nestjs/core';
import type { Method } from '../../../../common/src/index.js';
import type { Kept } from '../../run/contracts.js';

export interface Wrapper {
  readonly id: string;
  readonly token: unknown;
  readonly host?: NestModule;
  readonly isAlias: boolean;
  readonly async?: boolean;
  /** Which kind of enhancer it is. */
  readonly subtype?: string;
  readonly values: WeakMap<ContextId, Kept>;
  readonly instance: unknown;
  metatype: Method | null | undefined;
  inject: readonly unknown[] | null | undefined;
  scope: Scope | undefined;
  durable: boolean | undefined;
  getEnhancersMetadata(): Wrapper[] | undefined;
  getInstanceByContextId(contextId: ContextId, inquirerId?: string): Kept;
  setInstanceByContextId(contextId: ContextId, host: object, inquirerId?: string): void;
  isDependencyTreeStatic(): boolean;
  isDependencyTreeDurable(): boolean;
}

export type Collection = Map<unknown, Wrapper>;

export interface NestModule {
  readonly name: string;
  readonly token: string;
  readonly metatype: Type;
  readonly container: Container;
  readonly imports: Set<NestModule | undefined>;
  readonly exports: Set<unknown>;
  readonly providers: Collection;
  readonly controllers: Collection;
  readonly injectables: Collection;
  addProvider(provider: object): unknown;
}

export interface Container {
  readonly contextOptions?: {
    readonly preview?: boolean;
    readonly instrument?: { readonly instanceDecorator?: (instance: unknown) => unknown };
  };
  getModules(): Map<string, NestModule>;
  getInternalCoreModuleRef(): NestModule | undefined;
  getHttpAdapterRef(): unknown;
}

export interface NestInjector {
  /** Set by `useMocker` in a testing module. */
  readonly mocker?: (token: unknown) => unknown;
  reflectConstructorParams(type: Method): unknown[];
  reflectOptionalParams(type: Method): number[];
  reflectProperties(type: Method): { key: string | symbol; name: unknown; isOptional?: boolean }[];
  loadPerContext(
    instance: unknown,
    module: NestModule,
    collection: Collection,
    contextId: ContextId,
    wrapper?: Wrapper,
  ): Promise<unknown>;
}

/** A handler's parameter, as Nest's pipelines describe it. */
export interface Parameter {
  readonly index: number;
  readonly type: number | string;
  readonly pipes: readonly object[];
  readonly extractValue: (...args: unknown[]) => unknown;
}

export interface EnhancerConfig {
  getGlobalGuards(): readonly object[];
  getGlobalInterceptors(): readonly object[];
  getGlobalPipes(): readonly object[];
  getGlobalFilters(): readonly object[];
  getGlobalPreRequestHooks?(): readonly object[];
  getGlobalRequestGuards(): Wrapper[];
  getGlobalRequestInterceptors(): Wrapper[];
  getGlobalRequestPipes(): Wrapper[];
}

export type GuardsFn = (args: readonly unknown[]) => Promise<void>;
export type PipesFn = (parameters: unknown[], ...args: unknown[]) => Promise<unknown> | undefined;

/** What the HTTP, RPC, WebSocket and external context creators have in common. */
export interface PipelineCreator {
  readonly contextUtils: {
    getContextFactory(type: string, instance: object, callback: Method): unknown;
    reflectCallbackMetadata(instance: object, methodName: string, key: string): object | undefined;
  };
  readonly guardsContextCreator: { readonly config?: EnhancerConfig };
  readonly interceptorsContextCreator: { create(...args: unknown[]): object[] };
  readonly interceptorsConsumer: {
    createContext(
      args: readonly unknown[],
      instance: object,
      callback: Method,
    ): ExecutionContext & { setType(type: string): void };
    intercept(
      interceptors: readonly object[],
      args: readonly unknown[],
      instance: object,
      callback: Method,
      next: Method,
      type: string,
    ): Promise<unknown>;
  };
  createGuardsFn(guards: readonly object[], instance: object, callback: Method, type: string): GuardsFn | null;
  createPipesFn(pipes: readonly object[], parameters: readonly Parameter[]): PipesFn | null;
  isPipeable?(type: number | string): boolean;
}
