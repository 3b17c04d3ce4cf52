import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { InvalidUsageError } from '../../../common/src/index.js';

/** A client that went through `transactional` on a plain pool has, under this key, how to give it the right one. */
export const ON_PLAIN_POOL: unique symbol = Symbol.for('nest-execution.on-plain-pool');

/** Such a client is right for a script. As a provider beside a `TransactionalPool`, it would autocommit unnoticed. */
@Injectable()
export class PlainClients implements OnModuleInit {
  constructor(@Inject(ModulesContainer) private readonly modules: ModulesContainer) {}

  onModuleInit(): void {
    for (const { providers } of this.modules.values()) {
      for (const { name, instance } of providers.values()) {
        const fix = fixFor(instance);
        if (fix) throw new InvalidUsageError(`The provider ${String(name)} is a client on a plain pool.\n${fix}`);
      }
    }
  }
}

function fixFor(instance: unknown): string | undefined {
  try {
    const fix: unknown = Object(instance)[ON_PLAIN_POOL];
    return typeof fix === 'string' ? fix : undefined;
  } catch {
    // Another library's proxy may refuse every question outside a request.
    return undefined;
  }
}
