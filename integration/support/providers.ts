import { Controller, Get, Inject, Injectable } from '@nestjs/common';

/** An execution provider that records its opening and closing in `log`, and lends `{ name, dependencies }`. */
export function traced(log, name, inject = []) {
  return {
    provide: name,
    inject,
    async useExecution(next, ...dependencies) {
      log.push(`open ${name}`);
      try {
        await next({ name, dependencies });
        log.push(`close ${name}`);
      } catch (error) {
        log.push(`fail ${name}`);
        throw error;
      }
    },
  };
}

/** A class called `name` that keeps what `tokens` inject in `dependencies`. */
export function service(name, tokens = [], { scope, durable, built } = {}) {
  const Service = {
    [name]: class {
      constructor(...dependencies) {
        this.dependencies = dependencies;
        built?.(this);
      }
    },
  }[name];
  tokens.forEach((token, index) => Inject(token)(Service, undefined, index));
  Injectable({ scope, durable })(Service);
  return Service;
}

/** A controller whose `GET /` calls `handle` with what `tokens` inject. */
export function controller(tokens, handle = () => 'ok', ...decorators) {
  @Controller()
  class AppController {
    constructor(...dependencies) {
      this.dependencies = dependencies;
    }

    @Get()
    get() {
      return handle(...this.dependencies);
    }
  }
  Reflect.defineMetadata('design:paramtypes', [], AppController);
  tokens.forEach((token, index) => Inject(token)(AppController, undefined, index));
  const descriptor = Object.getOwnPropertyDescriptor(AppController.prototype, 'get');
  for (const decorate of decorators) decorate(AppController.prototype, 'get', descriptor);
  return AppController;
}
