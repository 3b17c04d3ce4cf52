import { setTimeout as sleep } from 'node:timers/promises';
import { assignMetadata, ForbiddenException, Injectable } from '@nestjs/common';
import { ContextIdFactory, ExternalContextCreator, ModulesContainer } from '@nestjs/core';
import { createOn, PATIENCE } from './http.js';

const ARGUMENTS = '__routeArguments__';
const BODY = 3;
const parameters = { exchangeKeyForValue: (type, key, [message]) => message[key] };

/** Wraps the handler as community modules do: once for a singleton, and for each message where it is scoped. */
function wrap(app, world, Host) {
  const creator = app.get(ExternalContextCreator);
  const wrapper = [...app.get(ModulesContainer).values()].map((it) => it.providers.get(Host)).find(Boolean);
  const create = (instance, ...scope) =>
    creator.create(instance, instance.handle, 'handle', ARGUMENTS, parameters, scope[0], scope[1], undefined, 'rmq');
  if (wrapper.isDependencyTreeStatic()) return create(wrapper.instance);
  return async (message) => {
    const id = ContextIdFactory.create();
    creator.registerRequestProvider(message, id);
    return create(await world.moduleRef.resolve(Host, id, { strict: false }), id, wrapper.id)(message);
  };
}

export const external = {
  onClass: (options) => Injectable(options),
  onSibling: [],
  onMethod: () => [],
  parameter: (pipes) => (target, key, index) =>
    Reflect.defineMetadata(ARGUMENTS, assignMetadata({}, BODY, index, 'call', ...pipes), target.constructor, key),
  metadata: (Host) => ({ providers: [Host] }),
  exception: (message) => new ForbiddenException(message),
  answer: (_, text) => text,
  create: createOn('express'),
  async start(app, { world, Host }) {
    const handler = wrap(await app.init(), world, Host);
    return (call) =>
      Promise.race([
        handler({ call }).then(
          (value) => ({ value }),
          (error) => ({ error: String(error) }),
        ),
        sleep(PATIENCE, 'pending', { ref: false }),
      ]);
  },
};
