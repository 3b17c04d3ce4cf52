import { ForbiddenException } from '@nestjs/common';
import { ContextIdFactory } from '@nestjs/core';
import { callOf, fail, TENANTS } from './world.js';

/** What a context id strategy answers, given the resolver for a request's tenant. */
export const STRATEGIES = {
  payload: (resolve, tenantId) => ({ resolve, payload: { tenantId } }),
  'no payload': (resolve) => resolve,
  'one tenant only': (resolve, tenantId) => (tenantId === 'one' ? { resolve, payload: { tenantId } } : undefined),
  refusing: (resolve, tenantId) => (tenantId === 'suspended' ? fail(new ForbiddenException('suspended')) : resolve),
};

export function strategyOf(name) {
  const trees = new Map();
  return {
    attach(contextId, request) {
      const tenantId = TENANTS[callOf(request)];
      if (!trees.has(tenantId)) trees.set(tenantId, ContextIdFactory.create());
      return STRATEGIES[name]((info) => (info.isTreeDurable ? trees.get(tenantId) : contextId), tenantId);
    },
  };
}
