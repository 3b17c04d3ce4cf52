import type { Type } from '@nestjs/common';
import { InvalidUsageError, postponeListener, postponementOf, wrapMethod } from '../../../common/src/index.js';
import { checkApplication, type ProviderView } from '../../../core/src/extension.js';
import type { Scope } from '../transaction/scopes/scope.js';
import type { Transaction } from '../transaction/transaction.js';
import { currentScopes, isLost, isUndecided } from './awaited-scopes.js';

const MARKED = 'nest-execution:after-commit';

// The metadata of @OnEvent() and of @EventsHandler(), whose packages are optional.
const ON_EVENT = 'EVENT_LISTENER_METADATA';
const EVENTS_HANDLER = '__eventsHandler__';

/**
 * Runs an `@OnEvent()` listener or a CQRS event handler once the transaction that sent the event has committed, and
 * not at all if that is rolled back. Where there is no transaction, it runs at once.
 */
export function AfterCommit(): ClassDecorator & MethodDecorator {
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const prototype = key === undefined ? (target as Type).prototype : target;
    const member = key ?? 'handle';
    const name = `${typeof target === 'function' ? target.name : target.constructor.name}.${String(member)}`;
    const method = key === undefined ? ownHandle(prototype) : descriptor?.value;
    if (typeof method !== 'function' || typeof prototype === 'function') throw misplaced(name);
    postpone(method, name);
    Reflect.defineMetadata(MARKED, [...markedMembers(prototype), member], prototype);
  };
}

/** A `handle` that is inherited gets an override, since other handlers share it. */
function ownHandle(prototype: { handle?: unknown }): unknown {
  const inherited = prototype.handle;
  if (typeof inherited !== 'function' || Object.hasOwn(prototype, 'handle')) return inherited;
  const descriptor = { value: inherited, writable: true, configurable: true };
  wrapMethod(
    descriptor,
    (original) =>
      function (...args) {
        return original.apply(this, args);
      },
  );
  return Object.defineProperty(prototype, 'handle', descriptor).handle;
}

function postpone(method: object, name: string): void {
  postponeListener(method, (run) => runAfter(currentScopes(), name, run));
}

/** With several data sources, each commit hook passes the listener on to the next transaction that is still open. */
function runAfter(scopes: readonly Scope<Transaction>[], name: string, run: () => unknown): unknown {
  if (scopes.some(isLost)) return undefined;
  const scope = scopes.find(isUndecided);
  if (!scope) return run();
  return scope.transaction.addHook({ kind: 'commit', scope, name, run: () => runAfter(scopes, name, run) });
}

function markedMembers(prototype: object): (string | symbol)[] {
  return Reflect.getMetadata(MARKED, prototype) ?? [];
}

function misplaced(name: string): Error {
  return new InvalidUsageError(
    `@AfterCommit() cannot go on ${name}: it is neither an @OnEvent() listener nor the handle() of an ` +
      '@EventsHandler() class.\nMake it one of those, or call transactions.onCommit(() => work()) in it.',
  );
}

/** Anywhere else the decorator would do nothing, and the method would run before the commit. */
function checkProvider({ type, instance }: ProviderView): void {
  const prototype = type?.prototype ?? (typeof instance === 'object' && instance && Object.getPrototypeOf(instance));
  if (!prototype) return;
  for (const member of markedMembers(prototype)) {
    const method = prototype[member];
    const name = `${prototype.constructor.name}.${String(member)}`;
    const isHandler = member === 'handle' && Reflect.hasMetadata(EVENTS_HANDLER, prototype.constructor);
    const isListener = isHandler || Reflect.hasMetadata(ON_EVENT, method);
    if (postponementOf(method) && !isListener) throw misplaced(name);
    // An override, or a decorator that drops metadata, has taken the place of the method that was marked.
    if (isListener && !postponementOf(method)) postpone(method, name);
  }
}

checkApplication('after-commit', (providers) => providers.forEach(checkProvider));
