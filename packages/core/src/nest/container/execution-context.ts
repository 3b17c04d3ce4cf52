import type { ExecutionContext } from '@nestjs/common';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import type { Transport } from '../../run/contracts.js';

/** A transport's way of making Nest's `ExecutionContext`, whose `getType()` gives `type`. */
export function contextOfType(type: string): Transport['contextOf'] {
  return (args, subject): ExecutionContext => {
    const context = new ExecutionContextHost(args as unknown[], subject.type, subject.handler);
    context.setType(type);
    return context;
  };
}
