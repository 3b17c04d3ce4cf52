import { once } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod, GrpcStreamCall, GrpcStreamMethod } from '@nestjs/microservices';
import { EXECUTION_SIGNAL, ExecutionModule, InvalidUsageError } from 'nest-execution';
import { InjectTransactionalRepository } from 'nest-execution/typeorm';
import { concat, concatMap, count, defer, map, NEVER } from 'rxjs';
import { traced } from '../support/providers.js';
import { sleep, until } from '../support/timing.js';
import { Note, notesDatabase } from './cases.js';
import { grpc, grpcClientOf, INTERNAL_ERROR, microservice } from './rpc.support.js';

const database = notesDatabase();

async function start(metadata) {
  const transport = await grpc();
  return { ...(await microservice(metadata, transport)), ...grpcClientOf(transport) };
}

describe('gRPC streams', () => {
  async function startNotes() {
    const log = [];

    @Controller()
    class NotesController {
      constructor(
        @Inject('A') readonly a,
        @InjectTransactionalRepository(Note) private readonly notes,
      ) {}

      async store({ text }) {
        await this.notes.insert({ text });
        log.push(text);
        return { text };
      }

      @GrpcMethod('Notes', 'Unary')
      unary(note) {
        return concat(this.store(note), NEVER);
      }

      @GrpcMethod('Notes', 'Download')
      download({ text }) {
        const rest = text === 'endless' ? NEVER : defer(() => this.store({ text: 'slow' }));
        return concat(this.store({ text }), rest);
      }

      @GrpcStreamMethod('Notes', 'Upload')
      upload(notes) {
        const stored = notes.pipe(concatMap((note) => this.store(note)));
        return stored.pipe(
          count(),
          map((total) => ({ text: `${total}` })),
        );
      }

      @GrpcStreamMethod('Notes', 'Chat')
      chat(notes) {
        return notes.pipe(concatMap((note) => this.store(note)));
      }
    }
    // Requests arrive while this one is still opening.
    const late = { provide: 'A', inject: ['B'], useExecution: (next) => sleep(20).then(() => next({})) };
    const providers = [late, traced(log, 'B')];
    return { log, ...(await start({ imports: database.imports(), controllers: [NotesController], providers })) };
  }

  function upload(client) {
    let call;
    const reply = new Promise((resolve) => (call = client.Upload((error, value) => resolve(error ?? value))));
    return { call, reply };
  }

  async function expectRolledBack(log) {
    await until(() => log.some((line) => /^(fail|close) B/.test(line)));
    expect(log).toContain('fail B');
    expect(await database.stored()).toEqual([]);
  }

  it("ends a unary handler at its Observable's first value, and commits before sending it", async () => {
    const { unary } = await startNotes();
    expect(await unary('slow')).toBe('slow');
    expect(await database.stored()).toEqual(['slow']);
  });

  it('commits a response stream before its last value', async () => {
    const { client } = await startNotes();
    const seen = [];
    for await (const { text } of client.Download({ text: 'a' })) seen.push([text, await database.stored()]);
    expect(seen).toEqual([
      ['a', []],
      ['slow', ['a', 'slow']],
    ]);
  });

  it('ends a response stream with an error if COMMIT fails', async () => {
    const { client } = await startNotes();
    await expect(client.Download({ text: 'slow' }).toArray()).rejects.toMatchObject({
      details: INTERNAL_ERROR.message,
    });
    expect(await database.stored()).toEqual([]);
  });

  it('rolls back a response stream that the caller cancels', async () => {
    const { client, log } = await startNotes();
    const call = client.Download({ text: 'endless' }).on('error', () => {});
    await once(call, 'data');
    call.cancel();
    await expectRolledBack(log);
  });

  it('stores early and late requests of a stream in one transaction', async () => {
    const { client, log } = await startNotes();
    const { call, reply } = upload(client);
    call.write({ text: 'early' });
    await until(() => log.includes('early'));
    call.write({ text: 'slow' });
    await until(() => log.includes('slow'));
    expect(await database.stored()).toEqual([]);
    call.end();
    expect(await reply).toEqual({ text: '2' });
    expect(await database.stored()).toEqual(['early', 'slow']);
  });

  it('rolls back a request stream that the caller cancels', async () => {
    const { client, log } = await startNotes();
    const { call } = upload(client);
    call.write({ text: 'half' });
    await until(() => log.includes('half'));
    call.cancel();
    await expectRolledBack(log);
  });

  it('tells complete request streams from cancelled ones that end at the same time', async () => {
    const { client, log } = await startNotes();
    const uploads = Array.from({ length: 8 }, () => upload(client));
    uploads.forEach(({ call }, index) => call.write({ text: `note ${index}` }));
    await until(() => log.filter((line) => line.startsWith('note')).length === 8);
    uploads.forEach(({ call }, index) => (index % 2 === 0 ? call.end() : call.cancel()));
    await until(() => log.filter((line) => /^(fail|close) B/.test(line)).length === 8);
    await Promise.all(uploads.map(({ reply }) => reply));
    expect(await database.stored()).toEqual(['note 0', 'note 2', 'note 4', 'note 6']);
  });

  it('rolls back a two-way stream that the caller cancels', async () => {
    const { client, log } = await startNotes();
    const call = client.Chat().on('error', () => {});
    call.write({ text: 'half' });
    await once(call, 'data');
    call.cancel();
    await expectRolledBack(log);
  });

  it('holds one transaction for a two-way stream', async () => {
    const { client } = await startNotes();
    const call = client.Chat();
    for (const text of ['a', 'b']) {
      call.write({ text });
      expect(await once(call, 'data')).toEqual([{ text }]);
    }
    expect(await database.stored()).toEqual([]);
    await once(call.end(), 'end');
    expect(await database.stored()).toEqual(['a', 'b']);
  });
});

it('fires the signal when a gRPC call is cancelled', async () => {
  const signals = [];

  @Controller()
  class WaitingController {
    constructor(@Inject(EXECUTION_SIGNAL) private readonly signal) {}

    @GrpcMethod('Notes', 'Unary')
    async unary({ text }) {
      signals.push(this.signal);
      if (text === 'wait') await once(this.signal, 'abort');
      return { text };
    }
  }
  const { client, unary } = await start({ controllers: [WaitingController] });
  await unary('answered');
  const call = client.Unary({ text: 'wait' }, () => {});
  await until(() => signals.length === 2);
  call.cancel();
  await until(() => signals[1].aborted);
  expect(signals[0].aborted).toBe(false);
});

describe('@GrpcStreamCall()', () => {
  @Controller()
  class EchoController {
    @GrpcStreamCall('Notes', 'Chat')
    chat(call) {
      call.pipe(call);
    }
  }

  it('stops start-up in a controller that reaches an execution provider', async () => {
    @Controller()
    class LendingController extends EchoController {
      constructor(@Inject('A') readonly a) {
        super();
      }
    }
    const starting = start({ controllers: [LendingController], providers: [traced([], 'A')] });
    await expect(starting).rejects.toThrow(InvalidUsageError);
    await expect(starting).rejects.toThrow(/LendingController.chat has @GrpcStreamCall\(\).* A would close[^]*Method/);
  });

  it('works under `always`, with a warning', async () => {
    const imports = [ExecutionModule.forRoot({ always: ['A'] })];
    const { client, logs } = await start({ imports, controllers: [EchoController], providers: [traced([], 'A')] });
    expect(await client.Chat().end({ text: 'a' }).toArray()).toEqual([{ text: 'a' }]);
    expect(logs.warnings).toEqual([expect.stringContaining('EchoController.chat has @GrpcStreamCall()')]);
  });
});
