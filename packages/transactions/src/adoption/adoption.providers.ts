import type { Provider } from '@nestjs/common';
import {
  ENTRY_HOOK,
  type EntryHook,
  HANDLER_OBSERVER,
  type HandlerObserver,
  type ListedHandler,
  shared,
} from '../../../common/src/index.js';
import { logWarning } from '../log.js';
import { findDeclaration } from '../nest/declaration.js';
import { getEngineToken } from '../nest/tokens.js';
import type { Engine } from '../propagation/engine.js';
import type { Adoption } from './existing-app.js';
import { checkNames } from './handler-names.js';
import { lockLibrariesOfApp, lockWarning } from './lock-libraries.js';
import { Rehearsal } from './rehearsal/report/rehearsal.service.js';
import { RehearsedSource, type Tap } from './rehearsal/rehearsed-source.js';
import { tapOutgoing } from './rehearsal/taps/outgoing.tap.js';

const warnedOfLocks = shared('transactions.warned-of-locks', () => new WeakSet<Rehearsal>());

/** The token under which a driver's module provides the `Adoption` of a data source. */
export function getAdoptionToken(dataSource: string): string {
  return `Adoption(${dataSource})`;
}

/** Checks `handlers` at start-up, and in a rehearsal has `tap` show it what the data source sends. */
export function adoptionProvider(dataSource: string, tap: Tap): Provider {
  return {
    provide: `AdoptionObserver(${dataSource})`,
    inject: [getAdoptionToken(dataSource), getEngineToken(dataSource), Rehearsal],
    useFactory({ handlers, rehearse, settings }: Adoption, engine: Engine, rehearsal: Rehearsal) {
      function check(listed: readonly ListedHandler[]): void {
        if (handlers !== 'all') checkList(handlers, listed, dataSource);
        else if (!rehearse) warnOfLocks(rehearsal);
      }
      if (!rehearse) return { [HANDLER_OBSERVER]: { listed: check } };
      const source = new RehearsedSource(engine, settings, rehearsal.start(dataSource));
      tap(source);
      tapOutgoing(source);
      return rehearsing(source, check);
    },
  };
}

/** What Nest and the core call in the course of a rehearsal. */
function rehearsing(source: RehearsedSource, check: (listed: readonly ListedHandler[]) => void): object {
  const observer: HandlerObserver = {
    listed(listed) {
      check(listed);
      source.expect(listed);
    },
    begin: (handler) => source.begin(handler),
  };
  const entry: EntryHook = { enter: ({ kind, joined }, proceed) => (joined ? proceed() : source.enter(kind, proceed)) };
  return {
    [HANDLER_OBSERVER]: observer,
    [ENTRY_HOOK]: entry,
    onApplicationBootstrap: () => source.traffic.schema.prepare(),
    onApplicationShutdown: () => source.patches.undo(),
  };
}

function checkList(names: readonly string[], listed: readonly ListedHandler[], dataSource: string): void {
  checkNames(names, listed);
  for (const { name, kind, handler } of listed) {
    if ((kind !== 'sse' && kind !== 'field') || !names.includes(name) || findDeclaration(handler, dataSource)) continue;
    const what = kind === 'sse' ? 'an @Sse() handler' : 'a field resolver';
    logWarning(`${name} is in handlers, but ${what} gets no transaction from that list.\nPut @Transactional() on it.`);
  }
}

/** An application has one `Rehearsal`, however many data sources it has. */
function warnOfLocks(application: Rehearsal): void {
  if (warnedOfLocks.has(application)) return;
  warnedOfLocks.add(application);
  const libraries = lockLibrariesOfApp();
  if (libraries.length > 0) logWarning(lockWarning(libraries));
}
