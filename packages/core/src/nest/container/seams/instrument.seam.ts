import { Injector } from '@nestjs/core/injector/injector.js';
import { Module } from '@nestjs/core/injector/module.js';
import { type Method, settleDecoration } from '../../../../../common/src/index.js';
import type { Collection } from '../../patch/internals.js';
import { patch } from '../../patch/seam.js';

type Decorate = (instance: unknown) => unknown;
type AddValue = (provider: { provide: unknown; useValue: unknown }, collection: Collection, ...rest: unknown[]) => void;

/** Watches the two places where Nest applies `instrument.instanceDecorator`. */
export function patchInstrument(): void {
  const watched = new WeakSet<object>();
  patch<Method>(
    Injector,
    'instantiateClass',
    (original) =>
      function (this: { instanceDecorator?: Decorate }, ...args: unknown[]) {
        const decorate = this.instanceDecorator;
        if (decorate !== undefined && !watched.has(this)) {
          watched.add(this);
          this.instanceDecorator = (instance) => settleDecoration(instance, decorate(instance));
        }
        return original.apply(this, args);
      },
  );
  patch<AddValue>(
    Module,
    'addCustomValue',
    (original) =>
      function (this: unknown, provider, collection, ...rest) {
        original.call(this, provider, collection, ...rest);
        const wrapper = collection.get(provider.provide);
        if (wrapper !== undefined) settleDecoration(provider.useValue, wrapper.instance);
      },
  );
}
