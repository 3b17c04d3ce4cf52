import { Inject, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { EngineRegistry } from '../nest/engine.registry.js';

/** Ends the pools that were made from a configuration. */
@Injectable()
export class OwnedPools implements OnApplicationShutdown {
  readonly endings: (() => Promise<void>)[] = [];

  constructor(@Inject(EngineRegistry) private readonly registry: EngineRegistry) {}

  async onApplicationShutdown(): Promise<void> {
    // A pool waits for every client that is out, and Nest may call this hook first.
    this.registry.onApplicationShutdown();
    await Promise.all(this.endings.splice(0).map((end) => end()));
  }
}
