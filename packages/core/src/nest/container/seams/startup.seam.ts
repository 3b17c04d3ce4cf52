import { NestApplicationContext } from '@nestjs/core';
import { InstanceLoader } from '@nestjs/core/injector/instance-loader.js';
import { noteFailedStart } from '../../../../../common/src/index.js';
import { patch } from '../../patch/seam.js';

type Step = (this: unknown, ...args: unknown[]) => Promise<void>;

function watch(original: Step): Step {
  return async function (...args) {
    try {
      await original.apply(this, args);
    } catch (error) {
      noteFailedStart(error);
      throw error;
    }
  };
}

/** Tells a refusal that stops an application from starting from one that only costs a piece of work. */
export function patchStartup(): void {
  patch(InstanceLoader, 'createInstancesOfDependencies', watch);
  patch(NestApplicationContext, 'callInitHook', watch);
  patch(NestApplicationContext, 'callBootstrapHook', watch);
}
