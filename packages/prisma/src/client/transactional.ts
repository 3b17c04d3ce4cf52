import { ExecutionError, FOR_REQUEST, InvalidUsageError } from '../../../common/src/index.js';
import { checkShape, defineHidden, STAND_IN } from '../../../transactions/src/drivers/index.js';
import { ON_PLAIN_POOL } from '../../../transactions/src/drivers/plain-clients.service.js';
import type { AdapterFactory } from '../adapter/adapter.factory.js';
import { type Client, type Loader, type Operation, READS, SUPPORTED } from '../internals.js';
import { loaderByContext } from './batching.js';
import { wrapTransactions } from './blocks.js';
import { Placement } from './placement.js';
import { guardPlainClient } from './plain-client.js';
import { twinOf } from './twin.js';

/** The methods of Prisma's engine that connect it. */
const CONNECTING = ['start', 'request', 'requestBatch', 'transaction'];

const RELIED_ON = [
  '_request',
  '_createPrismaPromise',
  '_createItxClient',
  '_transactionWithArray',
  '_transactionWithCallback',
  '_requestHandler.handleRequestError',
  '_requestHandler.dataloader.request',
  '_requestHandler.dataloader.options.batchBy',
  ...[...CONNECTING, 'stop'].map((name) => `_engine.${name}`),
];

/**
 * Keeps the queries of a `PrismaClient` in the transaction of their caller, makes `$transaction` part of it, and
 * returns that client. Its adapter must be `prismaAdapter(pool)`. Clients that `$extends` makes are covered too.
 */
export function transactional<Prisma extends { $transaction: unknown }>(client: Prisma): Prisma {
  if (typeof client?.$transaction !== 'function') throw misuse('takes a PrismaClient');
  checkShape('@prisma/client', SUPPORTED, client, ['_originalClient.$transaction', '_engineConfig.constructor']);
  const original = (client as unknown as Client)._originalClient;
  if (FOR_REQUEST in original || ON_PLAIN_POOL in original) return client;
  refuseRustEngine(original);
  const factory = original._engineConfig.adapter as AdapterFactory;
  const { [STAND_IN]: pool, [ON_PLAIN_POOL]: fix } = Object(factory);
  if (fix) {
    guardPlainClient(original, fix);
    return client;
  }
  if (!pool) throw misuse('needs a client whose adapter is prismaAdapter(pool)');
  checkShape('@prisma/client', SUPPORTED, original, RELIED_ON);

  const placement = new Placement(factory[STAND_IN].view);
  const handler = original._requestHandler;
  handler.dataloader = loaderByContext(handler.dataloader as Loader, placement);
  keepOwnErrors(handler);
  wrapOperations(original, placement);
  wrapTransactions(original, placement, factory.claims);
  vouchFor(original._engine, factory);
  defineHidden(original, {
    [FOR_REQUEST](this: Client, request: object) {
      return twinOf(this, placement.root.engine.forRequest(request), request);
    },
  });
  return client;
}

/** That engine sends its statements from a thread of its own, where no async context says whose they are. */
function refuseRustEngine({ _engine }: Client): void {
  if (_engine?.name !== 'LibraryEngine' && _engine?.name !== 'BinaryEngine') return;
  throw new InvalidUsageError(
    "transactional() cannot work with Prisma's Rust engine, which loses track of the request that made a query.\n" +
      'Add engineType = "client" to the generator block of the schema and run prisma generate, or upgrade to Prisma 7.',
  );
}

function misuse(problem: string): Error {
  return new InvalidUsageError(
    `transactional() for Prisma ${problem}.\nWrite transactional(new PrismaClient({ adapter: prismaAdapter(pool) })).`,
  );
}

/** Prisma rebuilds any error that has a code, without its class and its cause. */
function keepOwnErrors(handler: Client['_requestHandler']): void {
  const { handleRequestError } = handler;
  handler.handleRequestError = (failure) => {
    if (failure.error instanceof ExecutionError) throw failure.error;
    return handleRequestError.call(handler, failure);
  };
}

/** A write sends its first statement in a later tick. Neither the commit nor a later read may slip in between. */
function wrapOperations(original: Client, placement: Placement): void {
  const { _request } = original;
  defineHidden(original, {
    _request(this: Client, operation: Operation) {
      const { transaction, action, clientMethod } = operation;
      const view = placement.viewOf(transaction);
      const start = () => view.enter(() => _request.call(this, operation));
      // The block of an array transaction awaits all of it, and Prisma keeps its order.
      if (transaction?.kind === 'batch') return start();
      if (!READS.test(action)) return view.underWay(`Prisma's ${clientMethod}()`, start);
      // A write that waits for Prisma to connect has nothing to show that it is under way.
      const connected = view.afterCalls() && original._engine.start();
      return connected?.then(() => view.afterCalls()).then(start, start) ?? start();
    },
  });
}

function vouchFor(engine: Client['_engine'], factory: AdapterFactory): void {
  const { stop } = engine;
  let stopping: Promise<unknown> | undefined;
  engine.stop = () => {
    const stopped = stop.call(engine);
    stopping = stopped.catch(() => {}).then(() => (stopping = undefined));
    return stopped;
  };
  for (const name of CONNECTING) {
    const method = engine[name];
    // An engine that is stopping would connect again later, when it is no longer vouched for.
    engine[name] = (...args) =>
      stopping ? stopping.then(() => engine[name](...args)) : factory.admit(() => method.apply(engine, args));
  }
}
