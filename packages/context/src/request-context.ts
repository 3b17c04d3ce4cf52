import { callEagerly, Shared, shared, tokenName } from '../../common/src/index.js';
import { ContextOptionsError, NoRequestContextError } from './context.errors.js';
import type { RequestContextKey, RequestContextType, RequestContextValue } from './request-context.interface.js';
import { generateId } from './store/context-id.js';
import { assertKey } from './store/context-values.js';
import type { ContextState, ContextOwner } from './store/context-state.js';
import { currentState, nestedState, runIn } from './store/state.storage.js';

/** What an instance looks at: one context, an application's current one, or (with neither) the innermost. */
interface Binding {
  readonly owner?: ContextOwner;
  readonly state?: ContextState;
}

const bindings = shared('context.bindings', () => new WeakMap<object, Binding>());

/**
 * The id and the values of the current request, message or job. Inject it anywhere, or use its static members.
 * Outside a context, reading gives `undefined` and writing throws.
 */
@Shared('RequestContext')
export class RequestContext {
  /** The id of the current context. */
  static get id(): string | undefined {
    return innermost.id;
  }

  /** What opened the current context. */
  static get type(): RequestContextType | undefined {
    return innermost.type;
  }

  /** The context inside which the current one was started. */
  static get parent(): RequestContext | undefined {
    return innermost.parent;
  }

  /** Whether the calling code runs in a context. */
  static isActive(): boolean {
    return innermost.isActive();
  }

  /** The value under `key`. */
  static get<Key extends RequestContextKey>(key: Key): RequestContextValue<Key> | undefined {
    return innermost.get(key);
  }

  /** Whether `key` was set, even to `undefined`. */
  static has(key: RequestContextKey): boolean {
    return innermost.has(key);
  }

  /** Stores `value`. With `frozen`, setting `key` again throws. */
  static set<Key extends RequestContextKey>(
    key: Key,
    value: RequestContextValue<Key>,
    options?: { frozen?: boolean },
  ): void {
    innermost.set(key, value, options);
  }

  /** The value under `key`, made by `create` and stored if there is none yet. */
  static getOrSet<Key extends RequestContextKey>(
    key: Key,
    create: () => RequestContextValue<Key>,
    options?: { frozen?: boolean },
  ): RequestContextValue<Key> {
    return innermost.getOrSet(key, create, options);
  }

  /** The HTTP request. Needs the option `keepRequest`. */
  static getRequest<Request = unknown>(): Request | undefined {
    return innermost.getRequest();
  }

  /** The HTTP response. Needs the option `keepResponse`. */
  static getResponse<Response = unknown>(): Response | undefined {
    return innermost.getResponse();
  }

  /** Calls `callback` in a new, empty context with an id of its own. No hook or step runs. */
  static run<T>(callback: () => T): T {
    return innermost.run(callback);
  }

  /** Calls `callback` with the same id and a copy of the values, so that what it sets stays inside. */
  static child<T>(callback: () => T): T {
    return innermost.child(callback);
  }

  /** The id of the current context. */
  get id(): string | undefined {
    return stateOf(this)?.work.id;
  }

  /** What opened the current context. */
  get type(): RequestContextType | undefined {
    return stateOf(this)?.work.type;
  }

  /** The context inside which the current one was started. */
  get parent(): RequestContext | undefined {
    const state = stateOf(this)?.parent;
    return state && bindContext({ state });
  }

  /** Whether the calling code runs in a context. */
  isActive(): boolean {
    return stateOf(this) !== undefined;
  }

  /** The value under `key`. */
  get<Key extends RequestContextKey>(key: Key): RequestContextValue<Key> | undefined {
    assertKey(key);
    return stateOf(this)?.values.get(key) as RequestContextValue<Key> | undefined;
  }

  /** Whether `key` was set, even to `undefined`. */
  has(key: RequestContextKey): boolean {
    assertKey(key);
    return stateOf(this)?.values.has(key) ?? false;
  }

  /** Stores `value`. With `frozen`, setting `key` again throws. */
  set<Key extends RequestContextKey>(key: Key, value: RequestContextValue<Key>, options?: { frozen?: boolean }): void {
    stateToWrite(this, key).values.set(key, value, options?.frozen);
  }

  /** The value under `key`, made by `create` and stored if there is none yet. */
  getOrSet<Key extends RequestContextKey>(
    key: Key,
    create: () => RequestContextValue<Key>,
    options?: { frozen?: boolean },
  ): RequestContextValue<Key> {
    const { values } = stateToWrite(this, key);
    if (!values.has(key)) values.set(key, create(), options?.frozen);
    return values.get(key) as RequestContextValue<Key>;
  }

  /** The HTTP request. Needs the option `keepRequest`. */
  getRequest<Request = unknown>(): Request | undefined {
    return keeping(this, 'keepRequest')?.work.request as Request | undefined;
  }

  /** The HTTP response. Needs the option `keepResponse`. */
  getResponse<Response = unknown>(): Response | undefined {
    return keeping(this, 'keepResponse')?.work.response as Response | undefined;
  }

  /** Calls `callback` in a new, empty context with an id of its own. No hook or step runs. */
  run<T>(callback: () => T): T {
    const parent = stateOf(this);
    const owner = bindings.get(this)?.owner ?? parent?.work.owner;
    const id = generateId(owner?.settings?.generateId);
    return runIn(nestedState({ id, type: 'standalone', owner }, parent), () => callEagerly(callback));
  }

  /** Calls `callback` with the same id and a copy of the values, so that what it sets stays inside. */
  child<T>(callback: () => T): T {
    const state = stateOf(this);
    if (!state) throw new NoRequestContextError('start a child context');
    return runIn(state.child(), () => callEagerly(callback));
  }
}

const innermost = new RequestContext();

export function bindContext(binding: Binding): RequestContext {
  const context = new RequestContext();
  bindings.set(context, binding);
  return context;
}

function stateOf(context: RequestContext): ContextState | undefined {
  const binding = bindings.get(context);
  return binding?.state ?? currentState(binding?.owner);
}

function stateToWrite(context: RequestContext, key: unknown): ContextState {
  assertKey(key);
  const state = stateOf(context);
  if (!state) throw new NoRequestContextError(`set ${tokenName(key)}`);
  return state;
}

function keeping(context: RequestContext, option: 'keepRequest' | 'keepResponse'): ContextState | undefined {
  const state = stateOf(context);
  if (state?.work.owner?.settings?.[option] !== false) return state;
  throw new ContextOptionsError(
    `${option.replace('keep', 'get')}() was called, but ${option} is off`,
    `Pass { ${option}: true } to RequestContextModule.forRoot().`,
  );
}
