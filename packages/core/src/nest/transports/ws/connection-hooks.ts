import type { Type } from '@nestjs/common';
import type { Method } from '../../../../../common/src/index.js';
import type { ProviderNode } from '../../../graph/provider-node.js';
import type { Subject } from '../../../plan/plan.js';
import type { RequestScope } from '../../../run/contracts.js';
import { enter } from '../../../run/enter.js';
import { execute } from '../../../run/execute.js';
import { logFailure } from '../../../run/log.js';
import { planCall } from '../../calls/standalone.js';
import { contextOfType } from '../../container/execution-context.js';
import { namedProviders } from '../../container/named-providers.js';
import { sourceOf } from '../../container/providers/wrapper-source.js';
import { findingEnhancersIn, type MessageHost } from '../../pipeline/messages/message-pipeline.js';
import { Message } from '../../pipeline/messages/message.js';
import { standInContext } from '../../pipeline/stand-in.js';
import { watchSocketClient } from './departure.js';

interface Client {
  /** socket.io */
  readonly disconnected?: boolean;
  disconnect?(): void;
  /** `ws` */
  readonly readyState?: number;
  close?(): void;
}

const WEBSOCKET_OPEN = 1;

/** Runs a hook with `args`, calling `called` once it has been. Resolves with whether it succeeded. */
type RunHook = (args: [Client, ...unknown[]], called?: () => void) => Promise<boolean>;

/** The connection hooks of a gateway that is built for each message. Each call of one is an execution too. */
export class ConnectionHooks {
  readonly handleConnection: Method | undefined;
  readonly handleDisconnect: Method | undefined;
  /** Whether a client's messages may run, for those whose `handleConnection` is yet to be called or has failed. */
  readonly #admissions = new WeakMap<Client, Promise<boolean>>();
  readonly #connections = new WeakMap<Client, Promise<void>>();

  constructor(owner: MessageHost, gateway: ProviderNode, scopeOf: (client: Client) => RequestScope) {
    const connect = planHook(owner, gateway, 'handleConnection', scopeOf);
    const disconnect = planHook(owner, gateway, 'handleDisconnect', scopeOf);
    this.handleConnection = connect && ((client, ...rest) => this.#connect(connect, [client, ...rest]));
    this.handleDisconnect =
      disconnect &&
      (async (client, ...rest) => {
        // The tick lets a `handleConnection` that is disconnecting this very client be noted first.
        await Promise.resolve().then(() => this.#connections.get(client));
        await disconnect([client, ...rest]);
      });
  }

  /** Keeps a client's messages from overtaking its `handleConnection`, whose providers may be slow to open. */
  onceAdmitted(handler: Method): Method {
    return (client, ...rest) =>
      this.#admissions.get(client)?.then((admitted) => (admitted ? handler(client, ...rest) : undefined)) ??
      handler(client, ...rest);
  }

  #connect(run: RunHook, args: [Client, ...unknown[]]): void {
    const [client] = args;
    let decide!: (admitted: boolean) => void;
    this.#admissions.set(client, new Promise((resolve) => (decide = resolve)));
    const connecting = run(args, () => decide(isOpen(client))).then((succeeded) => {
      decide(succeeded);
      if (succeeded) return void this.#admissions.delete(client);
      // The hook is where a gateway turns clients away, and it has not finished doing so.
      this.#admissions.set(client, Promise.resolve(false));
      (client.disconnect ?? client.close)?.call(client);
    });
    this.#connections.set(client, connecting);
  }
}

/** Messages that were waiting when the hook turned their client away must not run. */
function isOpen({ disconnected, readyState = WEBSOCKET_OPEN }: Client): boolean {
  return !disconnected && readyState === WEBSOCKET_OPEN;
}

function planHook(
  owner: MessageHost,
  gateway: ProviderNode,
  key: 'handleConnection' | 'handleDisconnect',
  scopeOf: (client: Client) => RequestScope,
): RunHook | undefined {
  const { application, host, moduleKey } = owner;
  const type = gateway.target as unknown as Type;
  const hook: Method | undefined = type.prototype[key];
  if (hook === undefined) return undefined;

  const subject: Subject = { kind: 'ws', name: `${type.name}.${key}`, type, handler: hook };
  const named = namedProviders(application, subject, sourceOf(gateway).module);
  const plan = planCall(application, { subject, named, wanted: [gateway] });
  application.list(plan);
  const listed = application.handlers.add(subject, key);
  const { exceptionFiltersContext } = findingEnhancersIn(owner, standInContext(application, host));
  const filters = exceptionFiltersContext.create(host.instance, hook, moduleKey);
  const contextOf = contextOfType('ws');

  return (hookArgs, called) => {
    const [client] = hookArgs;
    // Shaped like a message's, since filters send the last two back to the client.
    const args = [client, undefined, key];
    const message = new Message(() => scopeOf(client), filters);
    const watch = key === 'handleConnection' ? watchSocketClient : undefined;
    const transport = { scopeOf: () => message.scope, keyOf: () => message.key, contextOf, watch };
    const route = { runtime: application, plan, transport };
    const call = (instance: Record<string, Method>): unknown => {
      const result: unknown = application.handlers.call(listed, () => instance[key](...hookArgs));
      called?.();
      return result;
    };
    const fail = async (error: unknown): Promise<boolean> => {
      try {
        await message.handle(error, contextOf(args, subject));
      } catch (failure) {
        logFailure(`An exception filter of ${subject.name} failed.`, failure);
      }
      return false;
    };
    return enter(application.hooks, { kind: 'ws', args, joined: false }, () =>
      execute(route, args, call).then(() => true, fail),
    );
  };
}
