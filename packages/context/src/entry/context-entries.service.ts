import type { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { Shared } from '../../../common/src/index.js';
import { ENTRY_HOOK, type EntryHook } from '../../../core/src/extension.js';
import { ContextOptionsError } from '../context.errors.js';
import type { RequestContextOptions } from '../options/request-context-options.interface.js';
import { settingsFrom } from '../options/settings.js';
import type { ContextOwner } from '../store/context-state.js';
import { ContextEntryHook } from './context-entry.hook.js';
import { HttpEntry } from './http-entry.js';

/** Connects the context to the ways into one application. */
@Shared('ContextEntries')
export class ContextEntries {
  readonly [ENTRY_HOOK]: EntryHook;
  readonly #http: HttpEntry;
  readonly #host: HttpAdapterHost;

  constructor(owner: ContextOwner, options: RequestContextOptions, host: HttpAdapterHost, modules: ModulesContainer) {
    if ([...modules.values()].filter(({ providers }) => providers.has(ContextEntries)).length > 1) {
      throw new ContextOptionsError(
        'it is imported twice in one application',
        'Call forRoot() or forRootAsync() once, in the root module. The module is global.',
      );
    }
    const settings = settingsFrom(options);
    owner.settings = settings;
    this.#host = host;
    this.#http = new HttpEntry(owner, settings);
    this[ENTRY_HOOK] = new ContextEntryHook(owner, settings, this.#http);

    // Both come before main.ts can call app.use(). A testing module gets its adapter only after its providers exist.
    this.installHttp();
    host.init$.subscribe(() => this.installHttp());
  }

  installHttp(): void {
    this.#http.install(this.#host.httpAdapter);
  }
}
