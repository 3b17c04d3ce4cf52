import { BadRequestException, ConflictException, UnauthorizedException } from '@nestjs/common';
import { ContextIdFactory, Reflector } from '@nestjs/core';
import { catchError, concat, defer, EMPTY, finalize, from, map, merge, of, race, retry } from 'rxjs';
import { switchMap, take, tap } from 'rxjs';
import { fail } from './world.js';

// What an enhancer can do. Each gets `{ world, call, self, note }` and the arguments of the enhancer's method.

const tagged = (tag) => map((value) => (typeof value === 'string' ? `${value}+${tag}` : value));
const watcher = (note) => ({ next: () => note('refreshed'), error: (error) => note(`missed ${error?.message}`) });
const requestOf = (context) => (context.getType() === 'graphql' ? context.getArgByIndex(2) : context.getArgByIndex(0));

const resolveHolder = (world, id) => world.moduleRef.resolve('HOLDER', id, { strict: false });

export const guard = {
  allows: () => true,
  refuses: () => false,
  'allows later': ({ world }) => world.clock.pause().then(() => true),
  'refuses one call later': ({ world, call }) => world.clock.pause().then(() => call !== 'b'),
  'refuses one call by Observable': ({ call }) => of(true, call !== 'b'),
  'returns nothing': () => undefined,
  'returns text': () => 'no',
  'returns an empty Observable': () => EMPTY,
  'rejects one call later': ({ world, call }) =>
    world.clock.pause().then(() => call !== 'b' || fail(new UnauthorizedException())),
  'throws nothing': ({ call }) => call !== 'b' || fail(undefined),
  'refuses by metadata': ({ call }, context) =>
    call !== 'b' || new Reflector().getAllAndMerge('roles', [context.getHandler(), context.getClass()]).length < 2,
  'throws once': ({ call }) => call !== 'a' || fail(new UnauthorizedException()),
  'is locked by its constructor': ({ self }) => !self.built,
  'allows once for each instance': ({ self }) => !self.used && (self.used = true),
  'refuses a tenant': ({ self }, context) => (self.dependency?.tenantId ?? requestOf(context).tenantId) !== 'suspended',
  'enters a store': ({ world, call }) => (world.store.enterWith(call), true),
  'marks its dependency': ({ self, call }) => (self.injects === 'holder' && (self.dependency.mark = call), true),
  async 'marks what it resolves'({ world, call }, context) {
    const id = ContextIdFactory.getByRequest(requestOf(context));
    (await resolveHolder(world, id)).mark = call;
    return true;
  },
  async 'marks what it resolves in another context'({ world, call }) {
    (await resolveHolder(world, ContextIdFactory.create())).mark = call;
    return true;
  },
  'replies itself'(_, context) {
    if (context.getType() === 'http') context.switchToHttp().getResponse().send('from the guard');
    return false;
  },
};

export const interceptor = {
  maps: (_, context, next) => next.handle().pipe(tagged('mapped')),
  'maps later': ({ world }, context, next) => world.clock.pause().then(() => next.handle().pipe(tagged('later'))),
  watches: ({ note }, context, next) =>
    next.handle().pipe(tap({ next: () => note('saw a value'), error: (error) => note(`saw ${error?.message}`) })),
  finalizes: ({ note }, context, next) => next.handle().pipe(finalize(() => note('finalized'))),
  'answers one call itself': ({ call }, context, next) => (call === 'b' ? of('instead: cached') : next.handle()),
  'answers nothing': () => EMPTY,
  'never subscribes': (_, context, next) => (next.handle(), of('instead: ignored')),
  'subscribes later': ({ world }, context, next) => from(world.clock.pause()).pipe(switchMap(() => next.handle())),
  'rejects later': ({ world }) => world.clock.pause().then(() => fail(new ConflictException('later'))),
  'swallows errors': (_, context, next) => next.handle().pipe(catchError(() => EMPTY)),
  'replaces errors': (_, context, next) => next.handle().pipe(catchError(() => fail(new ConflictException('other')))),
  'sets the status'(_, context, next) {
    if (context.getType() === 'http') context.switchToHttp().getResponse().status(207).header('x-seen', 'yes');
    return next.handle();
  },
  async 'marks what it resolves'({ world, call }, context, next) {
    (await resolveHolder(world, ContextIdFactory.getByRequest(requestOf(context)))).mark = call;
    return next.handle();
  },
  recovers: (_, context, next) => next.handle().pipe(catchError((error) => of(`recovered from ${error?.message}`))),
  'throws before': () => fail(new ConflictException('before')),
  'throws after': (_, context, next) => next.handle().pipe(map(() => fail(new ConflictException('after')))),
  'runs in a store': ({ world, call }, context, next) => world.store.run(call, () => next.handle()),
  'takes one': (_, context, next) => next.handle().pipe(take(1)),
  retries: (_, context, next) => next.handle().pipe(retry(1)),
  'calls twice': (_, context, next) => concat(next.handle(), next.handle()),
  'calls twice at once': (_, context, next) => merge(next.handle(), next.handle()),
  'times out': ({ world }, context, next) =>
    race(next.handle(), from(world.clock.pause(20)).pipe(switchMap(() => fail(new ConflictException('timeout'))))),
  'subscribes after its answer'({ world, note }, context, next) {
    void world.clock.pause(100).then(() => next.handle().subscribe(watcher(note)));
    return of('instead: accepted');
  },
  'revalidates behind its answer': ({ note }, context, next) =>
    defer(() => (next.handle().subscribe(watcher(note)), of('instead: stale'))),
};

export const pipe = {
  tags: (_, value) => `${value}+piped`,
  'tags later': ({ world }, value) => world.clock.pause().then(() => `${value}+late`),
  'enters a store': ({ world, call }, value) => (world.store.enterWith(call), value),
  rejects: () => fail(new BadRequestException('invalid')),
  'rejects one call later': ({ world, call }, value) =>
    world.clock.pause().then(() => (call === 'b' ? fail(new BadRequestException('invalid')) : value)),
};

const answer = ({ world }, error, host) => world.transport.answer(host, `filtered ${error?.message}`);

export const filter = {
  answers: answer,
  'answers NotFoundException': answer,
  'answers HttpException': answer,
  'answers later': (tools, error, host) => tools.world.clock.pause().then(() => answer(tools, error, host)),
  // An HTTP request that nobody answers would only show as a timeout.
  'only logs': (tools, error, host) => (host.getType() === 'http' ? answer(tools, error, host) : undefined),
  rethrows: (tools, error, host) => (host.getType() === 'http' ? answer(tools, error, host) : fail(error)),
};
